{{/*
The canary's share of the calls, or nothing if there is no canary. After `helm upgrade --reuse-values`, a release from an
older chart has no defaults under `canary`, so any of its keys may be missing.
*/}}
{{- define "mcp-mesh-agent.canaryPercent" -}}
{{- $percent := (.Values.canary).percent -}}
{{- if not (kindIs "invalid" $percent) }}{{ $percent }}{{ end -}}
{{- end }}

{{/*
The agent's variables with the canary's over them. One that is replaced keeps its place, as a later one may refer to it.
*/}}
{{- define "mcp-mesh-agent.canaryEnv" -}}
{{- $canary := .Values.canary }}
{{- $own := list (dict "name" "MCP_MESH_CANARY" "value" (include "mcp-mesh-agent.canaryPercent" .)) }}
{{- with $canary.maxErrorRate }}
{{- $own = append $own (dict "name" "MCP_MESH_CANARY_MAX_ERROR_RATE" "value" .) }}
{{- end }}
{{- range $canary.env }}
{{- if has .name (list "MCP_MESH_CANARY" "MCP_MESH_CANARY_MAX_ERROR_RATE") }}
{{- fail (printf "Take %s out of canary.env, and use canary.percent and canary.maxErrorRate." .name) }}
{{- end }}
{{- $own = append $own . }}
{{- end }}
{{- $names := list }}
{{- $byName := dict }}
{{- range concat (include "mcp-mesh-agent.env" . | fromYamlArray) $own }}
{{- $names = append $names .name }}
{{- $_ := set $byName .name . }}
{{- end }}
{{- $env := list }}
{{- range uniq $names }}
{{- $env = append $env (get $byName .) }}
{{- end }}
{{- toYaml $env }}
{{- end }}

{{/*
Fails if the canary would advertise the stable pods' host, because its calls would then go to them.
*/}}
{{- define "mcp-mesh-agent.checkCanaryHost" -}}
{{- $isShared := not (empty .Values.agent.advertisedHost) }}
{{- range .Values.env }}
{{- if eq .name "MCP_MESH_HTTP_HOST" }}
{{- $isShared = and .value (not (contains "$(" .value)) }}
{{- end }}
{{- end }}
{{- range .Values.canary.env }}
{{- if eq .name "MCP_MESH_HTTP_HOST" }}
{{- $isShared = false }}
{{- end }}
{{- end }}
{{- if $isShared }}
{{- fail "The canary would advertise the same host as the stable pods, which would get its calls. Set MCP_MESH_HTTP_HOST in canary.env, for example to $(POD_IP)." }}
{{- end }}
{{- end }}
