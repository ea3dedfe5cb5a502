{{- if .Values.grafana.enabled }}
{{- $part := dict "root" . "component" "grafana" "ports" (dict "http" 3000) "ingress" .Values.grafana.ingress }}
{{- $name := include "mcp-mesh-core.fullname" $part }}
{{- $sources := list }}
{{- if .Values.tempo.enabled }}
{{- $url := printf "http://%s:3200" (include "mcp-mesh-core.host" (list . "tempo")) }}
{{- $sources = append $sources (dict "name" "Tempo" "uid" "tempo" "type" "tempo" "access" "proxy" "url" $url) }}
{{- end }}
{{- with .Values.grafana.prometheusUrl }}
{{- $sources = append $sources (dict "name" "Prometheus" "uid" "prometheus" "type" "prometheus" "access" "proxy" "url" .) }}
{{- end }}
{{- $files := dict "datasources.yaml" (toYaml (dict "apiVersion" 1 "datasources" $sources)) }}
{{- $_ := set $files "dashboards.yaml" (.Files.Get "files/grafana/dashboards.yaml") }}
{{- $_ := set $files "mesh.json" (.Files.Get "files/grafana/mesh.json") }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
data:
  {{- toYaml $files | nindent 2 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
spec:
  replicas: 1
  selector:
    matchLabels:
      {{- include "mcp-mesh-core.selectorLabels" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mcp-mesh-core.labels" $part | nindent 8 }}
      annotations:
        checksum/config: {{ toJson $files | sha256sum | quote }}
    spec:
      {{- include "mcp-mesh-core.podDefaults" (dict "root" . "user" 472) | nindent 6 }}
      containers:
        - name: grafana
          image: {{ .Values.grafana.image | quote }}
          ports:
            - { name: http, containerPort: 3000 }
          env:
            {{- include "mcp-mesh-core.password" (dict "root" . "variable" "GF_SECURITY_ADMIN_PASSWORD" "of" "grafana") | nindent 12 }}
          {{- range $kind, $failures := dict "startup" 60 "liveness" 12 "readiness" 3 }}
          {{ $kind }}Probe:
            httpGet: { path: /api/health, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: {{ $failures }}
          {{- end }}
          {{- include "mcp-mesh-core.limits" (dict "root" . "resources" .Values.grafana.resources) | nindent 10 }}
          volumeMounts:
            - { name: provisioning, mountPath: /etc/grafana/provisioning, readOnly: true }
            - { name: data, mountPath: /var/lib/grafana }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: provisioning
          configMap:
            name: {{ $name }}
            items:
              - { key: datasources.yaml, path: datasources/mesh.yaml }
              {{- if .Values.grafana.prometheusUrl }}
              - { key: dashboards.yaml, path: dashboards/mesh.yaml }
              - { key: mesh.json, path: dashboards/mesh.json }
              {{- end }}
        - { name: data, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
---
{{ include "mcp-mesh-core.service" $part }}
{{- include "mcp-mesh-core.networkPolicy" $part }}
{{- include "mcp-mesh-core.ingress" $part }}
{{- end }}
