# A small shop. Every microservice runs a stand-in web server, so this also starts on real nodes.
apiVersion: reliplace.dev/v1alpha1
kind: ReliableService
metadata:
  name: shop
spec:
  backups: {budget: 4, mode: Standby}
  microservices:
  - name: frontend
    template: &server
      spec:
        containers:
        - name: server
          image: nginxinc/nginx-unprivileged:1.29-alpine
          ports: [{name: http, containerPort: 8080}]
          resources: {requests: {cpu: 250m, memory: 128Mi}}
    calls:
    - {to: catalog, bandwidth: 20Mbps}
    - {to: cart, bandwidth: 5Mbps, payload: 20KB, deadline: 200ms}
    - {to: ads, optional: true}
  - name: catalog
    template: *server
  - name: cart
    template: *server
    processingTime: 20ms
    calls:
    - {to: payments}
  - name: payments
    template: *server
    reliability: 0.9995
  - name: ads
    template: *server
