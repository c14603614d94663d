# For kube-scheduler --config, with the chart's extender.enabled=true. Where the scheduler runs on the host's
# network, the Service's name does not resolve: use its cluster IP.
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
clientConnection:
  kubeconfig: /etc/kubernetes/scheduler.conf
# By default a large cluster's scheduler looks at only some nodes, and the planned one may not be among them.
percentageOfNodesToScore: 100
extenders:
- urlPrefix: http://reliplace-extender.reliplace.svc:8888
  filterVerb: filter
  prioritizeVerb: prioritize
  weight: 100
  nodeCacheCapable: true
  # With the operator down, pods are scheduled as usual.
  ignorable: true
  httpTimeout: 5s
