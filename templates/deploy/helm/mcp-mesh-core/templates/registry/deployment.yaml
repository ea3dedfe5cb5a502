{{- $registry := .Values.registry }}
{{- $part := dict "root" . "component" "registry" "values" $registry }}
{{- $annotations := dict "checksum/config" (include (print .Template.BasePath "/registry/configmap.yaml") . | sha256sum) }}
{{- $onTls := include "mcp-mesh-core.onTls" $registry.tls }}
{{- if not $onTls }}
{{- $annotations = merge $annotations (dict "prometheus.io/scrape" "true" "prometheus.io/port" (toString $registry.port)) }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
spec:
  {{- if not $registry.autoscaling.enabled }}
  replicas: {{ $registry.replicaCount }}
  {{- end }}
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      {{- include "mcp-mesh-core.selectorLabels" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mcp-mesh-core.labels" $part | nindent 8 }}
      annotations:
        {{- toYaml (mergeOverwrite $annotations $registry.podAnnotations) | nindent 8 }}
    spec:
      {{- include "mcp-mesh-core.podDefaults" (dict "root" . "user" 10001) | nindent 6 }}
      {{- include "mcp-mesh-core.placement" $part | nindent 6 }}
      containers:
        - name: registry
          image: {{ include "mcp-mesh-core.ownImage" (dict "key" "registry.image" "image" $registry.image "dockerfile" "registry.Dockerfile") }}
          imagePullPolicy: {{ $registry.image.pullPolicy }}
          ports:
            - { name: http, containerPort: {{ $registry.port }} }
          envFrom:
            - configMapRef:
                name: {{ include "mcp-mesh-core.fullname" $part }}
          env:
            {{- include "mcp-mesh-core.podAddress" "POD_IP" | nindent 12 }}
            {{- if .Values.postgres.enabled }}
            {{- include "mcp-mesh-core.password" (dict "root" . "variable" "PGPASSWORD" "of" "postgres") | nindent 12 }}
            {{- else if .Values.postgres.external.passwordSecret.name }}
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef:
                  {{- toYaml .Values.postgres.external.passwordSecret | nindent 18 }}
            {{- end }}
            {{- if $registry.tls.auto }}
            {{- include "mcp-mesh-core.password" (dict "root" . "variable" "MCP_MESH_CA_PASSPHRASE" "of" "ca") | nindent 12 }}
            {{- end }}
            {{- if .Values.redis.enabled }}
            {{- include "mcp-mesh-core.password" (dict "root" . "variable" "REDIS_PASSWORD" "of" "redis") | nindent 12 }}
            {{- /* Kubernetes cannot escape the password. The registry does that, if it finds REDIS_PASSWORD in just this place. */}}
            - name: REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@{{ include "mcp-mesh-core.host" (list . "redis") }}:6379
            {{- end }}
            {{- with $registry.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- include "mcp-mesh-core.probes" (dict "probes" $registry.probes "scheme" (empty $onTls | ternary "HTTP" "HTTPS")) | trim | nindent 10 }}
          {{- include "mcp-mesh-core.limits" (dict "root" . "resources" $registry.resources) | nindent 10 }}
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            {{- if $registry.tls.secretName }}
            - { name: tls, mountPath: /etc/mesh/tls, readOnly: true }
            {{- end }}
      volumes:
        - { name: tmp, emptyDir: {} }
        {{- if $registry.tls.secretName }}
        {{- include "mcp-mesh-core.tlsVolume" $registry.tls | nindent 8 }}
        {{- end }}
{{- include "mcp-mesh-core.scaling" $part }}
