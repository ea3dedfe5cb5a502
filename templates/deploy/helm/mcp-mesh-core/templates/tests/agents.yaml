{{- $url := printf "%s/agents?status=healthy" (include "mcp-mesh-core.registryUrl" .) }}
{{ include "mcp-mesh-core.testPod" (dict "root" . "url" $url "tls" .Values.registry.tls "verify" (list "--cacert" "/etc/mesh/tls/ca.crt")) }}
