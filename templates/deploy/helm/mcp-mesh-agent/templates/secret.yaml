{{- with .Values.secrets }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "mcp-mesh-agent.metadata" (dict "root" $ "component" "agent") | nindent 2 }}
data:
  {{- range $name, $value := . }}
  {{ quote $name }}: {{ b64enc $value | quote }}
  {{- end }}
{{- end }}
