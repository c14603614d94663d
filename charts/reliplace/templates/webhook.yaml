{{- if .Values.webhook.enabled }}
{{- $name := printf "%s-webhook" (include "reliplace.name" .) }}
# The operator fills in this Secret and the caBundle below.
apiVersion: v1
kind: Secret
metadata:
  {{- include "reliplace.metadata" (list . "-webhook") | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: {{ $name }}
  labels:
    {{- include "reliplace.labels" . | nindent 4 }}
  # AKS would otherwise edit the namespaceSelector, and the next upgrade would conflict with that.
  annotations: {admissions.enforcer/disabled: "true"}
webhooks:
- name: pods.reliplace.dev
  clientConfig:
    service: {name: {{ $name }}, namespace: {{ quote .Release.Namespace }}, path: /mutate, port: {{ .Values.webhook.port }}}
  admissionReviewVersions: [v1]
  sideEffects: None
  failurePolicy: Ignore
  timeoutSeconds: 2
  rules:
  - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
  namespaceSelector:
    {{- with .Values.webhook.namespaceSelector.matchLabels }}
    matchLabels: {{ toJson . }}
    {{- end }}
    matchExpressions:
    - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system]}
    {{- range .Values.webhook.namespaceSelector.matchExpressions }}
    - {{ toJson . }}
    {{- end }}
  objectSelector:
    matchExpressions:
    - {key: reliplace.dev/service, operator: DoesNotExist}
    - {key: app.kubernetes.io/name, operator: NotIn, values: [reliplace]}
{{- end }}
