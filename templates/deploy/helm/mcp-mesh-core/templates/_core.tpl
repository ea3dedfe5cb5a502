{{/*
The name of a component's Service. Takes a list of the chart's context and the component.
*/}}
{{- define "mcp-mesh-core.host" -}}
{{- include "mcp-mesh-core.fullname" (dict "root" (first .) "component" (last .)) -}}
{{- end }}

{{- define "mcp-mesh-core.registryUrl" -}}
{{- if include "mcp-mesh-core.onTls" .Values.registry.tls }}https{{ else }}http{{ end }}://{{ include "mcp-mesh-core.host" (list . "registry") }}:{{ .Values.registry.port }}
{{- end }}

{{- define "mcp-mesh-core.passwords" -}}
{{- .Values.existingSecret | default (include "mcp-mesh-core.host" (list . "passwords")) -}}
{{- end }}

{{/*
A `variable` that holds the password `of` a bundled server, or of the CA.
*/}}
{{- define "mcp-mesh-core.password" -}}
- name: {{ .variable }}
  valueFrom:
    secretKeyRef:
      name: {{ include "mcp-mesh-core.passwords" .root | quote }}
      key: {{ .of }}-password
{{- end }}

{{/*
A StatefulSet's volume, from its `persistence` values. It has no labels, because those here can never change.
*/}}
{{- define "mcp-mesh-core.claim" -}}
volumeClaimTemplates:
  - metadata:
      name: data
    spec:
      accessModes: [ReadWriteOnce]
      {{- with .storageClass }}
      storageClassName: {{ quote . }}
      {{- end }}
      resources:
        requests:
          storage: {{ .size | quote }}
{{- end }}
