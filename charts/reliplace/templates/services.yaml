{{- range $name, $port := include "reliplace.ports" . | fromJson }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "reliplace.metadata" (list $ (printf "-%s" $name) (dict "app.kubernetes.io/component" $name)) | nindent 2 }}
spec:
  {{- if eq $name "extender" }}
  # A replica remembers the places that it has just given out, so the scheduler should keep to one.
  sessionAffinity: ClientIP
  {{- end }}
  selector:
    {{- include "reliplace.selector" $ | nindent 4 }}
  ports:
  - {name: {{ $name }}, port: {{ $port }}, targetPort: {{ $name }}}
{{- end }}
