# An application that knows nothing of reliplace. Each workload runs a stand-in web server.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web
spec:
  replicas: 2
  selector:
    matchLabels: {app: web}
  template:
    metadata:
      labels: {app: web}
    spec:
      containers:
      - name: server
        image: nginxinc/nginx-unprivileged:1.29-alpine
        resources: {requests: {cpu: 250m, memory: 128Mi}}
        env:
        - {name: API_URL, value: "http://api:8080"}
---
apiVersion: v1
kind: Service
metadata:
  name: web
spec:
  type: NodePort
  selector: {app: web}
  ports: [{port: 8080}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: api
spec:
  replicas: 2
  selector:
    matchLabels: {app: api}
  template:
    metadata:
      labels: {app: api}
    spec:
      containers:
      - name: server
        image: nginxinc/nginx-unprivileged:1.29-alpine
        resources: {requests: {cpu: 250m, memory: 128Mi}}
        env:
        - {name: SEARCH_ADDR, value: "search:8080"}
        - {name: CACHE_HOST, value: "cache"}
---
apiVersion: v1
kind: Service
metadata:
  name: api
spec:
  selector: {app: api}
  ports: [{port: 8080}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: search
spec:
  replicas: 2
  selector:
    matchLabels: {app: search}
  template:
    metadata:
      labels: {app: search}
    spec:
      containers:
      - name: server
        image: nginxinc/nginx-unprivileged:1.29-alpine
        resources: {requests: {cpu: 250m, memory: 128Mi}}
---
apiVersion: v1
kind: Service
metadata:
  name: search
spec:
  selector: {app: search}
  ports: [{port: 8080}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cache
spec:
  replicas: 2
  serviceName: cache
  selector:
    matchLabels: {app: cache}
  template:
    metadata:
      labels: {app: cache}
    spec:
      containers:
      - name: server
        image: nginxinc/nginx-unprivileged:1.29-alpine
        resources: {requests: {cpu: 250m, memory: 128Mi}}
---
apiVersion: v1
kind: Service
metadata:
  name: cache
spec:
  selector: {app: cache}
  ports: [{port: 8080}]
