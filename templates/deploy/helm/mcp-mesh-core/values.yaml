registry:
  # An image that you built from registry.Dockerfile. Both parts of its name are required.
  image:
    repository: ""
    tag: ""
    pullPolicy: IfNotPresent
  port: 8000
  logLevel: INFO
  # More names by which callers reach it.
  allowedHosts: []
  # Variables as in a container's spec.
  env: []
  tls:
    # Mutual TLS with a CA that the replicas keep in the database, encrypted with ca-password. Agents join with an invite.
    auto: false
    # Or with your own PKI: a Secret with tls.crt, tls.key and ca.crt. The certificate must name the Service.
    secretName: ""
    # Another Secret for ca.crt.
    caSecretName: ""
    mode: strict
  replicaCount: 2
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 1Gi }
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 5
    targetCPUUtilizationPercentage: 80
  podDisruptionBudget:
    enabled: true
    maxUnavailable: 1
  probes:
    startup: { path: /startupz, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 150 }
    liveness: { path: /livez, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6 }
    readiness: { path: /ready, periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3 }
  service:
    type: ClusterIP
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

# A Secret with postgres-password, redis-password and grafana-password, each for the bundled server of that name, and for
# registry.tls.auto a ca-password of at least 16 characters. Without one, they are made at the first install and kept.
# Tools that only render the chart, such as Argo CD, need this.
existingSecret: ""

postgres:
  # One server with no standby. With false, `external` names yours.
  enabled: true
  image: postgres:17-alpine
  persistence:
    size: 2Gi
    storageClass: ""
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }
  external:
    # Such as postgres://mesh@db.example.com:5432/mesh?sslmode=verify-full, without the password.
    url: ""
    passwordSecret:
      name: ""
      key: password

# Carries the spans of Python and Java agents to the registry. It stores nothing on disk.
redis:
  enabled: false
  image: redis:7.4-alpine
  resources:
    requests: { cpu: 50m, memory: 64Mi }
    limits: { memory: 256Mi }

# Keeps traces for longer than the registry's memory does.
tempo:
  enabled: false
  image: grafana/tempo:2.8.2
  persistence:
    size: 5Gi
    storageClass: ""
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }

grafana:
  enabled: false
  image: grafana/grafana:12.1.1
  # Your Prometheus, which the dashboard needs. Pods have its scrape annotations.
  prometheusUrl: ""
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    limits: { memory: 512Mi }
  ingress:
    enabled: false
    host: ""
    className: ""
    tlsSecretName: ""
    annotations: {}
