{{- if .Values.tempo.enabled }}
{{- $part := dict "root" . "component" "tempo" "ports" (dict "http" 3200 "otlp" 4318) "components" (list "registry" "grafana") }}
{{- $name := include "mcp-mesh-core.fullname" $part }}
{{- $config := .Files.Get "files/tempo.yaml" }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
data:
  tempo.yaml: |
    {{- $config | nindent 4 }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
spec:
  serviceName: {{ $name }}
  replicas: 1
  selector:
    matchLabels:
      {{- include "mcp-mesh-core.selectorLabels" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mcp-mesh-core.labels" $part | nindent 8 }}
      annotations:
        checksum/config: {{ sha256sum $config | quote }}
    spec:
      {{- include "mcp-mesh-core.podDefaults" (dict "root" . "user" 10001) | nindent 6 }}
      containers:
        - name: tempo
          image: {{ .Values.tempo.image | quote }}
          args: [-config.file=/etc/tempo/tempo.yaml]
          ports:
            - { name: http, containerPort: 3200 }
            - { name: otlp, containerPort: 4318 }
          {{- range $kind, $failures := dict "startup" 60 "liveness" 12 "readiness" 3 }}
          {{ $kind }}Probe:
            httpGet: { path: /ready, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: {{ $failures }}
          {{- end }}
          {{- include "mcp-mesh-core.limits" (dict "root" . "resources" .Values.tempo.resources) | nindent 10 }}
          volumeMounts:
            - { name: config, mountPath: /etc/tempo, readOnly: true }
            - { name: data, mountPath: /var/tempo }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: config, configMap: { name: {{ $name }} } }
        - { name: tmp, emptyDir: {} }
  {{- include "mcp-mesh-core.claim" .Values.tempo.persistence | nindent 2 }}
---
{{ include "mcp-mesh-core.service" $part }}
{{- include "mcp-mesh-core.networkPolicy" $part }}
{{- end }}
