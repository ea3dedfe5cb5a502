{{/*
The agent's variables, as a list for a container's `env`.
*/}}
{{- define "mcp-mesh-agent.env" -}}
{{- $given := dict }}
{{- range .Values.env }}
{{- $_ := set $given .name true }}
{{- end }}
{{- $env := list }}
{{- range include "mcp-mesh-agent.clusterEnv" . | fromYamlArray }}
{{- if not (hasKey $given .name) }}
{{- $env = append $env . }}
{{- end }}
{{- end }}
{{- /* A key in `secrets` is meant to be used, even if `env` still looks for it in another Secret. */}}
{{- range .Values.env }}
{{- if not (hasKey $.Values.secrets .name) }}
{{- $env = append $env . }}
{{- end }}
{{- end }}
{{- toYaml $env }}
{{- end }}

{{/*
A Deployment of the agent. Takes `root`, a `component`, an `image` with the `imageKey` that names it in the values, `env`,
and `replicas` unless it is `autoscaled`. The stable one and the canary share a ConfigMap and a Secret.
*/}}
{{- define "mcp-mesh-agent.deployment" -}}
{{- with .root }}
{{- $part := dict "root" . "component" $.component "values" .Values }}
{{- $name := include "mcp-mesh-agent.fullname" (dict "root" . "component" "agent") }}
{{- $tls := .Values.mesh.tls }}
{{- $annotations := dict "checksum/config" (include (print .Template.BasePath "/configmap.yaml") . | sha256sum) }}
{{- $_ := set $annotations "checksum/secrets" (toJson .Values.secrets | sha256sum) }}
{{- if and (eq .Values.agent.runtime "typescript") (not (include "mcp-mesh-agent.onTls" $tls)) (not .Values.probes.scheme) }}
{{- $annotations = merge $annotations (dict "prometheus.io/scrape" "true" "prometheus.io/port" (toString .Values.agent.http.port)) }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "mcp-mesh-agent.metadata" $part | nindent 2 }}
spec:
  {{- if not $.autoscaled }}
  replicas: {{ $.replicas }}
  {{- end }}
  # A pod is ready when it listens, and needs a moment more to register.
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      {{- include "mcp-mesh-agent.selectorLabels" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mcp-mesh-agent.labels" $part | nindent 8 }}
      annotations:
        {{- toYaml (mergeOverwrite $annotations .Values.podAnnotations) | nindent 8 }}
    spec:
      {{- include "mcp-mesh-agent.podDefaults" (dict "root" . "user" 10001) | nindent 6 }}
      {{- include "mcp-mesh-agent.placement" $part | nindent 6 }}
      {{- with .Values.serviceAccountName }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      terminationGracePeriodSeconds: {{ add .Values.agent.shutdownTimeout 10 }}
      containers:
        - name: agent
          image: {{ include "mcp-mesh-agent.ownImage" (dict "key" $.imageKey "image" $.image "dockerfile" "the agent's Dockerfile") }}
          imagePullPolicy: {{ $.image.pullPolicy }}
          {{- with .Values.agent.command }}
          command: {{ toJson . }}
          {{- end }}
          ports:
            - { name: http, containerPort: {{ .Values.agent.http.port }} }
          envFrom:
            - configMapRef:
                name: {{ $name }}
            {{- if .Values.secrets }}
            - secretRef:
                name: {{ $name }}
            {{- end }}
            {{- with .Values.envFrom }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          env:
            {{- toYaml $.env | nindent 12 }}
          {{- include "mcp-mesh-agent.probes" (dict "probes" .Values.probes "scheme" (include "mcp-mesh-agent.probeScheme" .)) | trim | nindent 10 }}
          {{- include "mcp-mesh-agent.limits" (dict "root" . "resources" .Values.resources) | nindent 10 }}
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            {{- if $tls.secretName }}
            - { name: tls, mountPath: /etc/mesh/tls, readOnly: true }
            {{- end }}
            {{- with .Values.volumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - { name: tmp, emptyDir: {} }
        {{- if $tls.secretName }}
        {{- include "mcp-mesh-agent.tlsVolume" $tls | nindent 8 }}
        {{- end }}
        {{- with .Values.volumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
{{- end }}
