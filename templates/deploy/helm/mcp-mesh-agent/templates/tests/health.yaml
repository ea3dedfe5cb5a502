{{- $host := include "mcp-mesh-agent.fullname" (dict "root" . "component" "agent") }}
{{- $url := printf "%s://%s:%v/health" (include "mcp-mesh-agent.scheme" .) $host .Values.agent.http.port }}
{{- /* Agents know each other by identity, so an agent's certificate need not name its Service. */}}
{{ include "mcp-mesh-agent.testPod" (dict "root" . "url" $url "tls" .Values.mesh.tls "verify" (list "--insecure")) }}
