
# Only the mesh's pods in this namespace may connect, and the NetworkPolicy peers in `from`: an ingress controller,
# Prometheus, or agents in other namespaces.
networkPolicy:
  enabled: true
  from: []

imagePullSecrets: []

# Merged over a context that runs each image as a user other than root, with the default seccomp profile.
podSecurityContext: {}

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# For `helm test`.
test:
  image: curlimages/curl:8.16.0
  resources:
    requests: { cpu: 10m, memory: 16Mi }
    limits: { memory: 64Mi }
