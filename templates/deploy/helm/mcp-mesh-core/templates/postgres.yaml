{{- if .Values.postgres.enabled }}
{{- $part := dict "root" . "component" "postgres" "ports" (dict "postgres" 5432) "components" (list "registry") }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
spec:
  serviceName: {{ include "mcp-mesh-core.fullname" $part }}
  replicas: 1
  selector:
    matchLabels:
      {{- include "mcp-mesh-core.selectorLabels" $part | nindent 6 }}
  template:
    metadata:
      # Without the chart's version, so that an upgrade does not restart the database for nothing.
      labels:
        {{- include "mcp-mesh-core.selectorLabels" $part | nindent 8 }}
    spec:
      {{- include "mcp-mesh-core.podDefaults" (dict "root" . "user" 70) | nindent 6 }}
      containers:
        - name: postgres
          image: {{ .Values.postgres.image | quote }}
          ports:
            - { name: postgres, containerPort: 5432 }
          env:
            - { name: POSTGRES_USER, value: mesh }
            - { name: POSTGRES_DB, value: mesh }
            - { name: PGDATA, value: /var/lib/postgresql/data/mesh }
            {{- include "mcp-mesh-core.password" (dict "root" . "variable" "POSTGRES_PASSWORD" "of" "postgres") | nindent 12 }}
          {{- range $kind, $failures := dict "startup" 60 "liveness" 12 "readiness" 3 }}
          {{ $kind }}Probe:
            exec:
              command: [pg_isready, --host, localhost, --username, mesh]
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: {{ $failures }}
          {{- end }}
          {{- include "mcp-mesh-core.limits" (dict "root" . "resources" .Values.postgres.resources) | nindent 10 }}
          volumeMounts:
            - { name: data, mountPath: /var/lib/postgresql/data }
            - { name: run, mountPath: /var/run/postgresql }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: run, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
  {{- include "mcp-mesh-core.claim" .Values.postgres.persistence | nindent 2 }}
---
{{ include "mcp-mesh-core.service" $part }}
{{- include "mcp-mesh-core.networkPolicy" $part }}
{{- end }}
