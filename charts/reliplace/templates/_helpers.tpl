{{- define "reliplace.name" -}}
{{- contains "reliplace" .Release.Name | ternary .Release.Name (printf "%s-reliplace" .Release.Name) | trunc 50 | trimSuffix "-" -}}
{{- end }}

{{- define "reliplace.selector" -}}
app.kubernetes.io/name: reliplace
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "reliplace.labels" -}}
{{ include "reliplace.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes (list $ SUFFIX [EXTRA_LABELS]). */}}
{{- define "reliplace.metadata" -}}
{{- $root := first . -}}
name: {{ include "reliplace.name" $root }}{{ index . 1 }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "reliplace.labels" $root | nindent 2 }}
  {{- if gt (len .) 2 }}
  {{- with last . }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
  {{- end }}
{{- end }}

{{/* The ports that are in use, as JSON. */}}
{{- define "reliplace.ports" -}}
{{- $ports := dict "metrics" (int .Values.metrics.port) }}
{{- range $name := list "webhook" "extender" }}
{{- with index $.Values $name }}
{{- if .enabled }}
{{- if has (int .port) (values $ports) }}
{{- fail (printf "%s.port %d is already in use by another listener" $name (int .port)) }}
{{- end }}
{{- $_ := set $ports $name (int .port) }}
{{- end }}
{{- end }}
{{- end }}
{{- toJson $ports }}
{{- end }}
