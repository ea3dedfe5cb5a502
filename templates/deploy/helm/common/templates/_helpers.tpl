{{/*
A "part" is a dict of `root`, the chart's context, and `component`, such as "registry" or "agent".
*/}}

{{/*
The name of a component in a release. It starts with a letter, as a Service's must, and stays within a StatefulSet's 52
characters. A hash keeps long names apart.
*/}}
{{- define "__CHART__.nameIn" -}}
{{- $release := .release | replace "." "-" -}}
{{- if regexMatch "^[0-9]" $release -}}
{{- $release = print "n" $release -}}
{{- end -}}
{{- if gt (len $release) 32 -}}
{{- $release = printf "%s-%s" ($release | trunc 25 | trimSuffix "-") (sha256sum .release | trunc 6) -}}
{{- end -}}
{{- printf "%s-mcp-mesh-%s" $release .component -}}
{{- end }}

{{- define "__CHART__.fullname" -}}
{{- include "__CHART__.nameIn" (dict "release" .root.Release.Name "component" .component) -}}
{{- end }}

{{- define "__CHART__.selectorLabels" -}}
app.kubernetes.io/name: mcp-mesh-{{ .component }}
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
{{- end }}

{{- define "__CHART__.labels" -}}
{{ include "__CHART__.selectorLabels" . }}
app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
app.kubernetes.io/component: {{ .component }}
app.kubernetes.io/part-of: mcp-mesh
app.kubernetes.io/managed-by: {{ .root.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .root.Chart.Name .root.Chart.Version | replace "+" "_" | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "__CHART__.metadata" -}}
name: {{ include "__CHART__.fullname" . }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "__CHART__.labels" . | nindent 2 }}
{{- end }}

{{/*
An image that you built. There is no default, because a public image of a likely name would be somebody else's.
*/}}
{{- define "__CHART__.ownImage" -}}
{{- $repository := required (printf "Set %s.repository to an image that you built from %s." .key .dockerfile) .image.repository -}}
{{- if kindIs "float64" .image.tag -}}
{{- fail (printf "Put %s.tag in quotes. As a number, 1.10 would become 1.1." .key) -}}
{{- end -}}
{{- $tag := required (printf "Set %s.tag to the tag that you gave the image." .key) .image.tag -}}
{{- printf "%v:%v" $repository $tag | quote -}}
{{- end }}

{{/*
What every pod has. Takes `root`, and the `user` that its image expects.
*/}}
{{- define "__CHART__.podDefaults" -}}
automountServiceAccountToken: false
{{- /* Kubernetes would describe each Service in variables, which can have the names of the mesh's own. */}}
enableServiceLinks: false
{{- with .root.Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- $context := dict "runAsNonRoot" true "runAsUser" .user "runAsGroup" .user "fsGroup" .user "seccompProfile" (dict "type" "RuntimeDefault") }}
securityContext:
  {{- toYaml (mergeOverwrite $context .root.Values.podSecurityContext) | nindent 2 }}
{{- end }}

{{/*
A container's security context and resources. Takes `root` and `resources`.
*/}}
{{- define "__CHART__.limits" -}}
securityContext:
  {{- toYaml .root.Values.securityContext | nindent 2 }}
resources:
  {{- toYaml .resources | nindent 2 }}
{{- end }}

{{/*
Where a part's pods may run, from its `values`. Replicas go to different nodes if they can.
*/}}
{{- define "__CHART__.placement" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "__CHART__.selectorLabels" . | nindent 8 }}
{{- range $key, $value := pick .values "nodeSelector" "affinity" "tolerations" }}
{{- if $value }}
{{ $key }}:
  {{- toYaml $value | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}

{{/*
Takes `probes`, the values of that name, and a `scheme`: HTTP, HTTPS or TCP.
*/}}
{{- define "__CHART__.probes" -}}
{{- range $kind := list "startup" "liveness" "readiness" }}
{{- $probe := get $.probes $kind }}
{{ $kind }}Probe:
  {{- if eq $.scheme "TCP" }}
  tcpSocket:
    port: http
  {{- else }}
  httpGet:
    path: {{ $probe.path | quote }}
    port: http
    scheme: {{ $.scheme }}
  {{- end }}
  {{- toYaml (omit $probe "path") | nindent 2 }}
{{- end }}
{{- end }}

{{- define "__CHART__.podAddress" -}}
- name: {{ . }}
  valueFrom:
    fieldRef:
      fieldPath: status.podIP
{{- end }}

{{/*
Not empty if the `tls` values turn mutual TLS on, in any of their ways.
*/}}
{{- define "__CHART__.onTls" -}}
{{- if or .secretName .auto .inviteSecret }}true{{ end -}}
{{- end }}

{{/*
The variables that say where a certificate comes from. This and "__CHART__.tlsVolume", which mounts one, take the `tls`
values.
*/}}
{{- define "__CHART__.tlsSettings" -}}
{{- if and .secretName (or .auto .inviteSecret) -}}
{{- fail "tls.secretName gives a certificate of your own, so it cannot go with tls.auto or tls.inviteSecret. Keep one." -}}
{{- else if .auto -}}
MCP_MESH_TLS_MODE: {{ .mode | quote }}
MCP_MESH_TLS_PROVIDER: local
MCP_MESH_HOME: /tmp/mesh
{{- else if .inviteSecret -}}
MCP_MESH_TLS_MODE: {{ .mode | quote }}
MCP_MESH_TLS_PROVIDER: join
{{- else if .secretName -}}
MCP_MESH_TLS_MODE: {{ .mode | quote }}
MCP_MESH_TLS_PROVIDER: file
MCP_MESH_TLS_CERT: /etc/mesh/tls/tls.crt
MCP_MESH_TLS_KEY: /etc/mesh/tls/tls.key
MCP_MESH_TLS_CA: /etc/mesh/tls/ca.crt
{{- end -}}
{{- end }}

{{- define "__CHART__.tlsVolume" -}}
- name: tls
  projected:
    defaultMode: 288 # 0440
    sources:
      - secret:
          name: {{ .secretName | quote }}
          items:
            - { key: tls.crt, path: tls.crt }
            - { key: tls.key, path: tls.key }
      - secret:
          name: {{ .caSecretName | default .secretName | quote }}
          items:
            - { key: ca.crt, path: ca.crt }
{{- end }}

{{/*
A part's Service. Takes its `ports` by name, and may take a `type`.
*/}}
{{- define "__CHART__.service" -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "__CHART__.metadata" . | nindent 2 }}
spec:
  type: {{ .type | default "ClusterIP" }}
  selector:
    {{- include "__CHART__.selectorLabels" . | nindent 4 }}
  ports:
    {{- range $name, $port := .ports }}
    - name: {{ $name }}
      port: {{ $port }}
      targetPort: {{ $name }}
    {{- end }}
{{- end }}

{{/*
A part's autoscaler and disruption budget, from its `values`.
*/}}
{{- define "__CHART__.scaling" -}}
{{- with .values.autoscaling }}
{{- if .enabled }}
{{- if gt (int .minReplicas) (int .maxReplicas) }}
{{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas." }}
{{- end }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "__CHART__.metadata" $ | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: {{ include "__CHART__.fullname" $ }}
  minReplicas: {{ .minReplicas }}
  maxReplicas: {{ .maxReplicas }}
  metrics:
    {{- range $resource, $target := dict "cpu" .targetCPUUtilizationPercentage "memory" .targetMemoryUtilizationPercentage }}
    {{- if $target }}
    - type: Resource
      resource:
        name: {{ $resource }}
        target:
          type: Utilization
          averageUtilization: {{ $target }}
    {{- end }}
    {{- end }}
{{- end }}
{{- end }}
{{- if .values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "__CHART__.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .values.podDisruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "__CHART__.selectorLabels" . | nindent 6 }}
{{- end }}
{{- end }}

{{/*
Lets only some pods connect to a part: its release's `components` if that is a list, or else every pod of the mesh in this
namespace, and the peers in networkPolicy.from.
*/}}
{{- define "__CHART__.networkPolicy" -}}
{{- if .root.Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "__CHART__.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "__CHART__.selectorLabels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- range .components }}
        - podSelector:
            matchLabels:
              {{- include "__CHART__.selectorLabels" (dict "root" $.root "component" .) | nindent 14 }}
        {{- else }}
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: mcp-mesh
        {{- with $.root.Values.networkPolicy.from }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
        {{- end }}
{{- end }}
{{- end }}

{{/*
Sends a `host` to a part's Service, as its `ingress` values say.
*/}}
{{- define "__CHART__.ingress" -}}
{{- if .ingress.enabled }}
{{- if and .root.Values.networkPolicy.enabled (not .root.Values.networkPolicy.from) }}
{{- fail "The network policy would keep the ingress controller out. Add its pods to networkPolicy.from." }}
{{- end }}
{{- $host := required (printf "Set ingress.host for the %s." .component) .ingress.host }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "__CHART__.metadata" . | nindent 2 }}
  {{- with .ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .ingress.tlsSecretName }}
  tls:
    - hosts: [{{ quote $host }}]
      secretName: {{ quote . }}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ include "__CHART__.fullname" . }}
                port:
                  name: http
{{- end }}
{{- end }}

{{/*
The pod of `helm test`, which asks for a `url`. Takes `root`, `tls`, and curl's flags for checking the server as `verify`.
*/}}
{{- define "__CHART__.testPod" -}}
apiVersion: v1
kind: Pod
metadata:
  {{- include "__CHART__.metadata" (dict "root" .root "component" "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  {{- include "__CHART__.podDefaults" (dict "root" .root "user" 10001) | nindent 2 }}
  containers:
    - name: test
      image: {{ .root.Values.test.image | quote }}
      command: [curl, --silent, --show-error, --fail-with-body, --max-time, "10"]
      args:
        {{- if .tls.secretName }}
        {{- toYaml (concat (list "--cert" "/etc/mesh/tls/tls.crt" "--key" "/etc/mesh/tls/tls.key") .verify) | nindent 8 }}
        {{- else if include "__CHART__.onTls" .tls }}
        {{- /* The mesh's own CA is in no Secret. The URL is then that of a probe, which needs no certificate. */}}
        - --insecure
        {{- end }}
        - {{ .url | quote }}
      {{- include "__CHART__.limits" (dict "root" .root "resources" .root.Values.test.resources) | nindent 6 }}
      {{- if .tls.secretName }}
      volumeMounts:
        - { name: tls, mountPath: /etc/mesh/tls, readOnly: true }
  volumes:
    {{- include "__CHART__.tlsVolume" .tls | nindent 4 }}
      {{- end }}
{{- end }}
