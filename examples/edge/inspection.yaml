# Cameras reach the cluster through the gateways. The deadlines keep the control loop on the factory floor.
apiVersion: reliplace.dev/v1alpha1
kind: ReliableService
metadata:
  name: inspection
spec:
  backups: {budget: 3, mode: Standby}
  target: 0.9999
  entry:
    calls:
    - {to: ingest, bandwidth: 40Mbps, payload: 100KB, deadline: 45ms}
  microservices:
  - name: ingest
    processingTime: 5ms
    template:
      spec:
        containers:
        - &server
          name: server
          image: nginxinc/nginx-unprivileged:1.29-alpine
          ports: [{name: http, containerPort: 8080}]
          resources: {requests: {cpu: 500m, memory: 256Mi}}
    calls:
    - {to: detector, bandwidth: 40Mbps, payload: 100KB, deadline: 70ms}
  - name: detector
    processingTime: 30ms
    reliability: 0.9995
    template:
      spec:
        containers:
        - <<: *server
          resources: {requests: {cpu: "2", memory: 2Gi}}
    calls:
    - {to: actuator, bandwidth: 1Mbps, deadline: 20ms}
    - {to: archive, bandwidth: 20Mbps, optional: true}
  - name: actuator
    processingTime: 2ms
    template:
      spec:
        containers:
        - <<: *server
          resources: {requests: {cpu: 100m, memory: 64Mi}}
  - name: archive
    template:
      spec:
        containers:
        - <<: *server
          resources: {requests: {cpu: "4", memory: 16Gi}}
