{{- $path := empty .Values.registry.tls.auto | ternary "/agents?status=healthy" "/ready" }}
{{- $url := print (include "mcp-mesh-core.registryUrl" .) $path }}
{{ include "mcp-mesh-core.testPod" (dict "root" . "url" $url "tls" .Values.registry.tls "verify" (list "--cacert" "/etc/mesh/tls/ca.crt")) }}
