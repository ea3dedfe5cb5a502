{{- $part := dict "root" . "component" "registry" }}
{{- $registry := .Values.registry }}
{{- $hosts := prepend $registry.allowedHosts (printf "%s.%s" (include "mcp-mesh-core.fullname" $part) .Release.Namespace) }}
{{- if $registry.tls.auto }}
{{- /* Its certificate has these names. */}}
{{- $service := include "mcp-mesh-core.fullname" $part }}
{{- $inCluster := printf "%s.%s.svc" $service .Release.Namespace }}
{{- $hosts = concat $hosts (list $service $inCluster (print $inCluster ".cluster.local")) }}
{{- end }}
{{- if $registry.ingress.enabled }}
{{- $hosts = append $hosts $registry.ingress.host }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
data:
  HOST: 0.0.0.0
  PORT: {{ $registry.port | quote }}
  {{- /* For the commands that `kubectl exec` runs. */}}
  MCP_MESH_REGISTRY_PORT: {{ $registry.port | quote }}
  MCP_MESH_ALLOWED_HOSTS: {{ join "," $hosts | quote }}
  MCP_MESH_LOG_LEVEL: {{ $registry.logLevel | quote }}
  {{- if .Values.postgres.enabled }}
  {{- if .Values.postgres.external.url }}
  {{- fail "postgres.external.url is set, but so is postgres.enabled. Set that to false to use your own database." }}
  {{- end }}
  DATABASE_URL: postgres://mesh@{{ include "mcp-mesh-core.host" (list . "postgres") }}:5432/mesh
  {{- else }}
  {{- $url := required "Without the bundled PostgreSQL, set postgres.external.url." .Values.postgres.external.url }}
  {{- if regexMatch "^[^/]*//[^/@]*:.*@|[?&]password=" $url }}
  {{- fail "postgres.external.url has a password, which would be stored in a ConfigMap. Use postgres.external.passwordSecret." }}
  {{- end }}
  DATABASE_URL: {{ quote $url }}
  {{- end }}
  {{- if or .Values.redis.enabled .Values.tempo.enabled }}
  MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "true"
  {{- end }}
  {{- if .Values.tempo.enabled }}
  TELEMETRY_ENDPOINT: http://{{ include "mcp-mesh-core.host" (list . "tempo") }}:4318
  {{- end }}
  {{- include "mcp-mesh-core.tlsSettings" $registry.tls | nindent 2 }}
