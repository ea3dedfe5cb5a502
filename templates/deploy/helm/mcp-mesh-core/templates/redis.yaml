{{- if .Values.redis.enabled }}
{{- $part := dict "root" . "component" "redis" "ports" (dict "redis" 6379) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "mcp-mesh-core.metadata" $part | nindent 2 }}
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "mcp-mesh-core.selectorLabels" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mcp-mesh-core.labels" $part | nindent 8 }}
    spec:
      {{- include "mcp-mesh-core.podDefaults" (dict "root" . "user" 999) | nindent 6 }}
      containers:
        - name: redis
          image: {{ .Values.redis.image | quote }}
          # Settings come from standard input, which keeps the password off the command line. Each of its bytes is
          # written in hexadecimal, so that a quote or a line break in it is no part of the syntax.
          command: [sh, -c]
          args:
            - |
              escaped=$(printf %s "$REDIS_PASSWORD" | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')
              exec redis-server - <<END
              bind 0.0.0.0
              save ""
              requirepass "$escaped"
              END
          ports:
            - { name: redis, containerPort: 6379 }
          env:
            {{- include "mcp-mesh-core.password" (dict "root" . "variable" "REDIS_PASSWORD" "of" "redis") | nindent 12 }}
          {{- range $kind, $failures := dict "startup" 30 "liveness" 6 "readiness" 3 }}
          {{ $kind }}Probe:
            tcpSocket: { port: redis }
            periodSeconds: 5
            failureThreshold: {{ $failures }}
          {{- end }}
          {{- include "mcp-mesh-core.limits" (dict "root" . "resources" .Values.redis.resources) | nindent 10 }}
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
{{ include "mcp-mesh-core.service" $part }}
{{- include "mcp-mesh-core.networkPolicy" $part }}
{{- end }}
