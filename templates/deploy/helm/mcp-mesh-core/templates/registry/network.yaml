{{- $registry := .Values.registry }}
{{- $part := dict "root" . "component" "registry" "ingress" $registry.ingress "type" $registry.service.type "ports" (dict "http" $registry.port) }}
{{ include "mcp-mesh-core.service" $part }}
{{- include "mcp-mesh-core.networkPolicy" $part }}
{{- include "mcp-mesh-core.ingress" $part }}
