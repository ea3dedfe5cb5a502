{{- $part := dict "root" . "component" "agent" "ingress" .Values.ingress "type" .Values.service.type "ports" (dict "http" .Values.agent.http.port) }}
{{ include "mcp-mesh-agent.service" $part }}
{{- include "mcp-mesh-agent.networkPolicy" $part }}
{{- include "mcp-mesh-agent.ingress" $part }}
