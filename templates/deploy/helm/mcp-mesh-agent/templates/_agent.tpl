{{- define "mcp-mesh-agent.coreName" -}}
{{- include "mcp-mesh-agent.nameIn" (dict "release" .root.Values.global.coreReleaseName "component" .component) -}}
{{- end }}

{{- define "mcp-mesh-agent.registryUrl" -}}
{{- $host := .Values.registry.host | default (include "mcp-mesh-agent.coreName" (dict "root" . "component" "registry")) -}}
{{- if include "mcp-mesh-agent.onTls" .Values.mesh.tls }}https{{ else }}http{{ end }}://{{ $host }}:{{ .Values.registry.port }}
{{- end }}

{{/*
What the agent's own port speaks: http or https.
*/}}
{{- define "mcp-mesh-agent.scheme" -}}
{{- if and (include "mcp-mesh-agent.onTls" .Values.mesh.tls) (ne .Values.probes.scheme "HTTP") }}https{{ else }}http{{ end -}}
{{- end }}

{{- define "mcp-mesh-agent.probeScheme" -}}
{{- if .Values.probes.scheme }}{{ .Values.probes.scheme }}
{{- else if not (include "mcp-mesh-agent.onTls" .Values.mesh.tls) }}HTTP
{{- else if eq .Values.agent.runtime "typescript" }}HTTPS
{{- else }}TCP
{{- end }}
{{- end }}

{{/*
The variables that only the cluster can fill in. One of the same name in `env` takes the place of each.
*/}}
{{- define "mcp-mesh-agent.clusterEnv" -}}
{{ include "mcp-mesh-agent.podAddress" "POD_IP" }}
{{- if not .Values.agent.advertisedHost }}
{{ include "mcp-mesh-agent.podAddress" "MCP_MESH_HTTP_HOST" }}
{{- end }}
{{- if .Values.mesh.tls.inviteSecret }}
{{- range $variable := list "MCP_MESH_JOIN_TOKEN" "MCP_MESH_CA_FINGERPRINT" }}
- name: {{ $variable }}
  valueFrom:
    secretKeyRef:
      name: {{ $.Values.mesh.tls.inviteSecret | quote }}
      key: {{ $variable }}
{{- end }}
{{- end }}
{{- if .Values.redis.enabled }}
- name: REDIS_PASSWORD
  valueFrom:
    secretKeyRef:
      name: {{ .Values.redis.existingSecret | default (include "mcp-mesh-agent.coreName" (dict "root" . "component" "passwords")) | quote }}
      key: redis-password
{{- /* Kubernetes cannot escape the password. The agent's image does that, if it finds REDIS_PASSWORD in just this place. */}}
- name: REDIS_URL
  value: redis://:$(REDIS_PASSWORD)@{{ include "mcp-mesh-agent.coreName" (dict "root" . "component" "redis") }}:6379
{{- end }}
{{- end }}
