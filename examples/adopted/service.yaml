# Check the calls before applying. A call is taken to be required: add `optional: true` to those
# that may fail harmlessly. Reliabilities are the defaults, which are assumptions.
apiVersion: reliplace.dev/v1alpha1
kind: ReliableService
metadata:
  name: app
spec:
  backups:
    mode: Active
    budget: 4  # Replica counts stay yours. Status recommends how to spend this.
  traffic:
    locality: Node  # Sets the Services' trafficDistribution, so that a request stays in one cell.
  entry:
    calls:
    - to: web  # Service web is a NodePort
  microservices:
  - name: api
    workloadRef: {kind: Deployment, name: api}
    calls:
    - to: cache  # GUESS: env CACHE_HOST
    - to: search  # env SEARCH_ADDR
  - name: search
    workloadRef: {kind: Deployment, name: search}
  - name: web
    workloadRef: {kind: Deployment, name: web}
    calls:
    - to: api  # env API_URL
  - name: cache
    workloadRef: {kind: StatefulSet, name: cache}
