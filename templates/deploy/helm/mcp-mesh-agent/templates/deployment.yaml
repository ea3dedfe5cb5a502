{{- if and .Values.mesh.tls.inviteSecret (ne .Values.agent.runtime "typescript") }}
{{- fail "Python and Java agents cannot use mesh.tls.inviteSecret. Give the registry and every agent a certificate of your own, with tls.secretName." }}
{{- end }}
{{- $part := dict "root" . "component" "agent" "values" .Values }}
{{- $env := include "mcp-mesh-agent.env" . | fromYamlArray }}
{{- include "mcp-mesh-agent.deployment" (dict "root" . "component" "agent" "imageKey" "image" "image" .Values.image "env" $env "replicas" .Values.replicaCount "autoscaled" .Values.autoscaling.enabled) }}
{{- include "mcp-mesh-agent.scaling" $part }}
