{{- $name := include "reliplace.name" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "reliplace.metadata" (list . "") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels:
    {{- include "reliplace.labels" . | nindent 4 }}
rules:
- {apiGroups: [reliplace.dev], resources: [reliableservices], verbs: [get, list, watch]}
# Finalizers only for blockOwnerDeletion on what a service owns. The operator sets none.
- {apiGroups: [reliplace.dev], resources: [reliableservices/status, reliableservices/finalizers], verbs: [update]}
- {apiGroups: [reliplace.dev], resources: [clusternetworks], verbs: [list, watch]}
- apiGroups: [""]
  resources: [nodes, namespaces, persistentvolumes, persistentvolumeclaims, limitranges, resourcequotas]
  verbs: [list, watch]
- {apiGroups: [storage.k8s.io], resources: [storageclasses], verbs: [list, watch]}
- {apiGroups: [node.k8s.io], resources: [runtimeclasses], verbs: [list, watch]}
- {apiGroups: [scheduling.k8s.io], resources: [priorityclasses], verbs: [list, watch]}
- {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list, watch]}
# Create is for dry runs alone, to see a pod as admitted; creating Deployments already allows as much.
# Patch lifts a gate; delete frees a pinned pod that cannot start.
- {apiGroups: [""], resources: [pods], verbs: [get, list, watch, create, patch{{ if .Values.webhook.enabled }}, delete{{ end }}]}
- {apiGroups: [""], resources: [pods/eviction], verbs: [create]}
{{- if (.Values.probe).enabled }}
# To mark managed pods not ready on a silent node, and to undo that.
- {apiGroups: [""], resources: [pods/status], verbs: [patch]}
{{- end }}
- {apiGroups: [""], resources: [services], verbs: [list, watch, create, update, patch, delete]}
- {apiGroups: [""], resources: [events], verbs: [get, create]}
- {apiGroups: [apps], resources: [deployments], verbs: [list, watch, create, update, delete]}
- {apiGroups: [apps], resources: [statefulsets], verbs: [list, watch]}
- {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list, watch, create, update, delete]}
{{- if .Values.webhook.enabled }}
- apiGroups: [admissionregistration.k8s.io]
  resources: [mutatingwebhookconfigurations]
  resourceNames: [{{ $name }}-webhook]
  verbs: [get, patch]
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "reliplace.metadata" (list . "") | nindent 2 }}
rules:
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [reliplace], verbs: [get, update]}
{{- if .Values.webhook.enabled }}
- {apiGroups: [""], resources: [secrets], resourceNames: [{{ $name }}-webhook], verbs: [get, update]}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  namespace: kube-node-lease
  labels:
    {{- include "reliplace.labels" . | nindent 4 }}
rules:
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, list, watch]}
{{- range $namespace := list "" .Release.Namespace "kube-node-lease" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if not $namespace }}Cluster{{ end }}RoleBinding
metadata:
  name: {{ $name }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "reliplace.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ if not $namespace }}Cluster{{ end }}Role, name: {{ $name }}}
subjects:
- {kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
