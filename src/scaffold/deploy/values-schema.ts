import * as z from "zod";

/** Any key may be left out, and an unknown one is an error. */
const section = (shape: z.ZodRawShape): z.ZodObject => z.strictObject(shape).partial();

const text = z.string();
const flag = z.boolean();
const count = z.int().min(1).max(100_000);
const port = z.int().min(1).max(65_535);
/** Kubernetes checks what is passed on to it. */
const passedOn = z.record(text, z.unknown());
const strings = z.record(text, text);
const label = text.max(63).regex(/^([a-z0-9]([a-z0-9-]*[a-z0-9])?)?$/);
const host = text.regex(/^[a-z0-9.*-]*$/);
const logLevel = text.regex(/^(TRACE|DEBUG|INFO|WARN|WARNING|ERROR|CRITICAL|trace|debug|info|warn|warning|error)$/);
const quantities = z.record(text, z.union([text, z.number()]));
const resources = section({ requests: quantities, limits: quantities });
const persistence = section({ size: text, storageClass: text });
const certificate = { secretName: text, caSecretName: text, mode: z.enum(["auto", "strict"]) };
const ingress = section({ enabled: flag, host, className: text, tlsSecretName: text, annotations: strings });
const server = { enabled: flag, image: text, resources };
const tag = z.union([text, z.number()]);
const variables = z.array(z.strictObject({ name: text, value: text.optional(), valueFrom: passedOn.optional() }));
const replicaCount = z.int().min(0).max(100_000);

const ZERO_TO_100 = "(100(\\.0+)?|[0-9]{1,2}(\\.[0-9]+)?)";
const canary = section({
  // `--set` gives a fraction as text.
  percent: z.union([z.number().min(0).max(100), text.regex(new RegExp(`^${ZERO_TO_100}?$`))]),
  image: section({ repository: text, tag }),
  replicas: replicaCount,
  maxErrorRate: text.regex(new RegExp(`^(${ZERO_TO_100}%)?$`)),
  env: variables,
});

const probe = section({
  path: text.regex(/^\//),
  initialDelaySeconds: z.int().min(0).max(100_000),
  periodSeconds: count,
  timeoutSeconds: count,
  failureThreshold: count,
});
const probes = { startup: probe, liveness: probe, readiness: probe };

/** What the registry and an agent have alike. */
const workload = {
  image: section({
    repository: text,
    tag,
    pullPolicy: z.enum(["Always", "IfNotPresent", "Never"]),
  }),
  env: variables,
  replicaCount,
  resources,
  autoscaling: section({
    enabled: flag,
    minReplicas: count,
    maxReplicas: count,
    targetCPUUtilizationPercentage: count,
    targetMemoryUtilizationPercentage: count,
  }),
  podDisruptionBudget: section({ enabled: flag, maxUnavailable: z.union([count, text.regex(/^\d+%$/)]) }),
  service: section({ type: z.enum(["ClusterIP", "NodePort", "LoadBalancer"]) }),
  ingress,
  podAnnotations: strings,
  nodeSelector: strings,
  affinity: passedOn,
  tolerations: z.array(passedOn),
};

const common = {
  // Helm gives this to a chart that another depends on.
  global: z.looseObject({ coreReleaseName: text.min(1).optional() }),
  networkPolicy: section({ enabled: flag, from: z.array(passedOn) }),
  imagePullSecrets: z.array(z.strictObject({ name: text })),
  podSecurityContext: passedOn,
  securityContext: passedOn,
  test: section({ image: text, resources }),
};

const SCHEMAS = {
  core: section({
    registry: section({
      ...workload,
      port,
      logLevel,
      allowedHosts: z.array(host),
      tls: section({ ...certificate, auto: flag }),
      probes: section(probes),
    }),
    existingSecret: text,
    postgres: section({
      ...server,
      persistence,
      external: section({
        url: text.regex(/^(postgres(ql)?:\/\/.+)?$/),
        passwordSecret: section({ name: text, key: text }),
      }),
    }),
    redis: section(server),
    tempo: section({ ...server, persistence }),
    grafana: section({ ...server, prometheusUrl: text.regex(/^(https?:\/\/.+)?$/), ingress }),
    ...common,
  }),
  agent: section({
    ...workload,
    agent: section({
      name: label,
      runtime: z.enum(["typescript", "python", "java"]),
      command: z.array(text),
      advertisedHost: text,
      shutdownTimeout: count,
      http: section({ port }),
    }),
    canary,
    registry: section({ host, port }),
    // MCP Mesh's values files have `enabled`, and our agents cannot be without the mesh.
    mesh: section({
      enabled: z.literal(true),
      namespace: label,
      logLevel,
      debug: flag,
      tracingEnabled: flag,
      tls: section({ ...certificate, inviteSecret: text }),
    }),
    redis: section({ enabled: flag, existingSecret: text }),
    envFrom: z.array(passedOn),
    secrets: strings,
    volumes: z.array(passedOn),
    volumeMounts: z.array(passedOn),
    serviceAccountName: text,
    probes: section({ scheme: z.enum(["", "HTTP", "HTTPS", "TCP"]), ...probes }),
    ...common,
  }),
};

export function valuesSchema(chart: keyof typeof SCHEMAS): object {
  return z.toJSONSchema(SCHEMAS[chart], { target: "draft-7" });
}
