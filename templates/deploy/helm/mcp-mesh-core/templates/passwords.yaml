{{- if not .Values.existingSecret }}
{{- $part := dict "root" . "component" "passwords" }}
{{- $stored := (lookup "v1" "Secret" .Release.Namespace (include "mcp-mesh-core.fullname" $part)).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
  annotations:
    # The database's volume outlasts the release, and is of no use without its password.
    helm.sh/resource-policy: keep
data:
  {{- /* What is off gets one too, so that every revision that a rollback may return to has the same. */}}
  {{- range list "postgres-password" "redis-password" "grafana-password" "ca-password" }}
  {{ . }}: {{ get $stored . | default (randAlphaNum 32 | b64enc) | quote }}
  {{- end }}
{{- end }}
