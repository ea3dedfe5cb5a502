# An image that you built from the agent's Dockerfile. Both parts of its name are required.
image:
  repository: ""
  tag: ""
  pullPolicy: IfNotPresent

agent:
  # Default: the name in the agent's code.
  name: ""
  # typescript, python or java.
  runtime: typescript
  # Default: the image's.
  command: []
  # The host that other agents call. Default: each pod's own address.
  advertisedHost: ""
  # Seconds for calls under way to end when a pod is stopped.
  shutdownTimeout: 20
  http:
    port: 8080

global:
  # The release of mcp-mesh-core.
  coreReleaseName: mcp-core

registry:
  # Default: the registry of global.coreReleaseName, in this namespace.
  host: ""
  port: 8000

mesh:
  # The mesh's namespace, which is not the cluster's. Default: the one in the agent's code.
  namespace: ""
  logLevel: INFO
  debug: false
  tracingEnabled: false
  tls:
    # For a registry with tls.auto: a Secret made from `meshctl invite --reusable --env`. Only for TypeScript.
    inviteSecret: ""
    # Or a Secret with tls.crt, tls.key and ca.crt. Naming either turns mutual TLS on.
    secretName: ""
    # Another Secret for ca.crt.
    caSecretName: ""
    mode: strict

# Send spans through the core release's Redis, as Python and Java agents must.
redis:
  enabled: false
  # The core release's existingSecret, if it has one.
  existingSecret: ""

# Variables as in a container's spec, and variables to keep in a Secret of this release, by name.
env: []
envFrom: []
secrets: {}

volumes: []
volumeMounts: []
serviceAccountName: ""

service:
  type: ClusterIP

probes:
  # HTTP, HTTPS or TCP. Default: HTTP. On TLS it is HTTPS, or TCP for Python and Java, whose servers demand a certificate.
  scheme: ""
  startup: { path: /startupz, periodSeconds: 2, timeoutSeconds: 12, failureThreshold: 90 }
  liveness: { path: /livez, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6 }
  readiness: { path: /ready, periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3 }

replicaCount: 1

resources:
  requests: { cpu: 100m, memory: 128Mi }
  limits: { memory: 512Mi }

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  targetCPUUtilizationPercentage: 80

# A second Deployment of the agent, which gets a share of the calls that come through the mesh. Only for TypeScript.
canary:
  # From 0 to 100. There is a canary only while this is set.
  percent: ""
  image:
    # Default: image.repository.
    repository: ""
    tag: ""
  replicas: 1
  # Such as 5%. The canary withdraws itself if more of its calls fail.
  maxErrorRate: ""
  # Variables over those of `env`.
  env: []

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

ingress:
  enabled: false
  host: ""
  className: ""
  tlsSecretName: ""
  annotations: {}

podAnnotations: {}
nodeSelector: {}
affinity: {}
tolerations: []
