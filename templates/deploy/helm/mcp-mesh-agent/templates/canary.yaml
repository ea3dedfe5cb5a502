{{- /*
The canary is a component of its own, so no selector of the stable Deployment, its Service or its disruption budget matches it.
*/}}
{{- $canary := .Values.canary | default dict }}
{{- $given := $canary.image | default dict }}
{{- $percent := include "mcp-mesh-agent.canaryPercent" . }}
{{- $asksForCanary := $percent }}
{{- range .Values.env }}
{{- $asksForCanary = or $asksForCanary (eq .name "MCP_MESH_CANARY") }}
{{- end }}
{{- if and $asksForCanary (ne .Values.agent.runtime "typescript") }}
{{- fail (printf "Only a TypeScript agent can be a canary. A %s agent would ignore the percentage and take a full share of the calls." (title .Values.agent.runtime)) }}
{{- end }}
{{- if $percent }}
{{- include "mcp-mesh-agent.checkCanaryHost" . }}
{{- $image := dict "tag" $given.tag "repository" ($given.repository | default .Values.image.repository) "pullPolicy" .Values.image.pullPolicy }}
{{- $env := include "mcp-mesh-agent.canaryEnv" . | fromYamlArray }}
{{- include "mcp-mesh-agent.deployment" (dict "root" . "component" "canary" "imageKey" "canary.image" "image" $image "env" $env "replicas" (dig "replicas" 1 $canary)) }}
{{- include "mcp-mesh-agent.networkPolicy" (dict "root" . "component" "canary") }}
{{- else if $given.tag }}
{{- fail "canary.image.tag is set, but canary.percent is not. Set both to run a canary, or neither." }}
{{- end }}
