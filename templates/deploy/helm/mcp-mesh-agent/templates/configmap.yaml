{{- $part := dict "root" . "component" "agent" }}
{{- $hosts := list (printf "%s.%s" (include "mcp-mesh-agent.fullname" $part) .Release.Namespace) }}
{{- if .Values.ingress.enabled }}
{{- $hosts = append $hosts .Values.ingress.host }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mcp-mesh-agent.metadata" $part | nindent 2 }}
data:
  HOST: 0.0.0.0
  MCP_MESH_HTTP_PORT: {{ .Values.agent.http.port | quote }}
  MCP_MESH_REGISTRY_URL: {{ include "mcp-mesh-agent.registryUrl" . | quote }}
  MCP_MESH_ALLOWED_HOSTS: {{ join "," $hosts | quote }}
  MCP_MESH_LOG_LEVEL: {{ .Values.mesh.logLevel | quote }}
  MCP_MESH_DEBUG_MODE: {{ .Values.mesh.debug | quote }}
  MCP_MESH_DISTRIBUTED_TRACING_ENABLED: {{ .Values.mesh.tracingEnabled | quote }}
  MCP_MESH_SHUTDOWN_TIMEOUT: {{ .Values.agent.shutdownTimeout | quote }}
  {{- with .Values.agent.name }}
  MCP_MESH_AGENT_NAME: {{ quote . }}
  {{- end }}
  {{- with .Values.agent.advertisedHost }}
  MCP_MESH_HTTP_HOST: {{ quote . }}
  {{- end }}
  {{- with .Values.mesh.namespace }}
  MCP_MESH_NAMESPACE: {{ quote . }}
  {{- end }}
  {{- include "mcp-mesh-agent.tlsSettings" .Values.mesh.tls | nindent 2 }}
