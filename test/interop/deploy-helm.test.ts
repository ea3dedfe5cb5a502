import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { http, toolCall } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { https } from "../support/tls.js";
import { startApiServer } from "./deploy/api-server.js";
import { Cluster, selects } from "./deploy/cluster.js";
import { buildImage } from "./deploy/engine.js";
import { AWKWARD_PASSWORD, project } from "./deploy/project.js";
import { flagsFor, helm, render } from "./deploy/tools.js";

const REGISTRY = "mcp-core-mcp-mesh-registry";
const imageOf = (name) => ({ image: { repository: `images.test/${name}`, tag: "1" } });
const [CORE, AGENT] = [{ registry: imageOf("registry") }, imageOf("hello")];
const INVITED = { mesh: { tls: { inviteSecret: "mesh-invite" } } };
const CANARY = { canary: { percent: 10, image: { tag: "2" } } };
const ingress = {
  enabled: true,
  host: "mesh.example.com",
  className: "nginx",
  tlsSecretName: "web",
  annotations: { a: "b" },
};
const networkPolicy = { from: [{ namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": "ingress" } } }] };
const autoscaling = { enabled: true, targetMemoryUtilizationPercentage: 70 };
const placement = { nodeSelector: { disk: "ssd" }, tolerations: [{ key: "mesh", operator: "Exists" }] };
const FULL_CORE = {
  registry: {
    ...placement,
    ingress,
    autoscaling,
    tls: { secretName: "tls", caSecretName: "ca" },
    env: [{ name: "A", value: "1" }],
  },
  postgres: { persistence: { storageClass: "fast" } },
  redis: { enabled: true },
  tempo: { enabled: true },
  grafana: { enabled: true, prometheusUrl: "http://prometheus:9090", ingress },
  imagePullSecrets: [{ name: "pull" }],
  networkPolicy,
};
const FULL_AGENT = {
  ...{
    ...placement,
    ingress,
    autoscaling,
    networkPolicy,
    serviceAccountName: "mine",
    secrets: { KEY: 'a: "b"\n{{ c }}' },
  },
  agent: { command: ["sh", "-c", "true"] },
  mesh: { namespace: "123", tls: { secretName: "tls" } },
  redis: { enabled: true },
  envFrom: [{ secretRef: { name: "more" } }],
  volumes: [{ name: "data", emptyDir: {} }],
  volumeMounts: [{ name: "data", mountPath: "/data" }],
};

const find = (objects, kind, ending = "") =>
  objects.find((each) => each.kind === kind && each.metadata.name.endsWith(ending));
const podOf = (objects, ending = "") => find(objects, "Deployment", ending).spec.template;
const selectorOf = ({ kind, spec }) =>
  kind === "Service" ? spec.selector : (spec?.selector ?? spec?.podSelector)?.matchLabels;

async function charts() {
  const cli = await workspace();
  await cli.run("scaffold", "--helm");
  return cli;
}

it("the charts pass helm lint, and what they render is valid, restricted and wired together", async () => {
  const cli = await charts();
  await cli.run("scaffold", "llm-provider", "--name", "claude", "--lang", "python");
  await cli.run("scaffold", "api", "--name", "shop");
  const external = { enabled: false, external: { url: "postgres://me@db/mesh", passwordSecret: { name: "db" } } };
  const cases = [
    ["mcp-core", "core", CORE],
    [`1.${"long".repeat(12)}`, "core", CORE, FULL_CORE],
    ["true", "core", CORE, { postgres: external, existingSecret: "mine", grafana: { enabled: true } }],
    ["claude", "agent", "claude/helm-values.yaml", AGENT, FULL_AGENT],
    ["shop", "agent", "shop/helm-values.yaml", AGENT, { mesh: FULL_AGENT.mesh }],
    ["auto", "core", CORE, { registry: { tls: { auto: true } } }],
    ["invited", "agent", AGENT, INVITED, CANARY],
    [`2.${"long".repeat(12)}`, "agent", AGENT, FULL_AGENT, CANARY],
  ];
  const releases = [];
  for (const [release, chart, ...values] of cases) {
    const lint = await helm(cli.cwd, ["lint", "--strict", `helm/mcp-mesh-${chart}`, ...flagsFor(values)]);
    expect([lint.exitCode, lint.stderr], lint.all).toEqual([0, ""]);
    releases.push(await render(cli.cwd, release, chart, ...values));
  }
  const all = releases.flat();
  const api = await startApiServer();
  const { exitCode, all: report } = await api.validate(all);
  expect([exitCode, report.match(/ created /g).length], report).toEqual([0, all.length]);
  const pod = find(all, "Pod");
  expect((await api.validate([{ ...pod, spec: { ...pod.spec, hostPid: true } }])).all).toContain("unknown field");
  expect((await api.validate([{ ...pod, spec: { ...pod.spec, hostPID: true } }])).all).toContain(
    "violates PodSecurity",
  );

  for (const objects of releases) {
    const pods = objects.flatMap((each) => (each.kind === "Pod" ? each : (each.spec?.template ?? [])));
    for (const object of objects) {
      const { metadata, kind } = object;
      expect(metadata.name).toMatch(/^[a-z][a-z0-9-]{0,51}$/);
      expect(metadata.labels).toMatchObject({
        "app.kubernetes.io/managed-by": "Helm",
        "helm.sh/chart": expect.any(String),
      });
      const selector = selectorOf(object);
      if (selector) {
        expect(
          pods.filter((pod) => selects(selector, pod.metadata.labels)),
          `${kind} ${metadata.name}`,
        ).toHaveLength(1);
      }
    }
    for (const { spec } of pods) {
      const [{ securityContext, resources, env = [], volumeMounts = [], ...container }] = spec.containers;
      expect(spec.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } });
      expect(securityContext).toEqual({
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ["ALL"] },
      });
      expect([resources.requests.cpu, resources.limits.memory]).not.toContain(undefined);
      expect(new Set(env.map(({ name }) => name)).size).toBe(env.length);
      expect([...(spec.volumes ?? []).map(({ name }) => name), "data"]).toEqual(
        expect.arrayContaining(volumeMounts.map(({ name }) => name)),
      );
      expect(Object.keys(container).filter((key) => key.endsWith("Probe"))).toHaveLength(
        container.name === "test" ? 0 : 3,
      );
    }
  }

  const [plain, full, withOwnDatabase, python, webApp] = releases;
  const mayConnect = (objects, target, pod) =>
    find(objects, "NetworkPolicy", target).spec.ingress[0].from.some(({ podSelector }) =>
      selects(podSelector.matchLabels, pod.metadata.labels),
    );
  expect([podOf(python), find(plain, "Pod")].map((pod) => mayConnect(plain, "registry", pod))).toEqual([true, true]);
  expect([podOf(plain), podOf(python)].map((pod) => mayConnect(plain, "postgres", pod))).toEqual([true, false]);
  expect(find(full, "Deployment", "registry").spec.replicas).toBeUndefined();
  expect(find(full, "HorizontalPodAutoscaler").spec.metrics).toHaveLength(2);
  expect(find(full, "ConfigMap", "registry").data.MCP_MESH_ALLOWED_HOSTS).toContain(",mesh.example.com");
  expect(withOwnDatabase.filter(({ kind }) => ["StatefulSet", "Secret"].includes(kind))).toEqual([]);
  expect(podOf(withOwnDatabase, "registry").spec.containers[0].env).toContainEqual({
    name: "PGPASSWORD",
    valueFrom: { secretKeyRef: { name: "db", key: "password" } },
  });
  expect(atob(find(python, "Secret").data.KEY)).toBe(FULL_AGENT.secrets.KEY);
  expect(podOf(python).spec.containers[0].livenessProbe.tcpSocket).toEqual({ port: "http" });
  expect(podOf(webApp).spec.containers[0].livenessProbe.httpGet.scheme).toBe("HTTP");
});

it("refuses values that cannot work, and restarts pods only when their settings change", async () => {
  const { cwd } = await charts();
  const refusals = [
    ["core", [], "Set registry.image.repository to an image that you built"],
    ["agent", [{ image: { repository: "mine" } }], "Set image.tag"],
    ["agent", [AGENT, { image: { tag: 1.1 } }], "Put image.tag in quotes"],
    ["agent", [AGENT, { replicas: 2 }], "'replicas' not allowed"],
    ["agent", [AGENT, { ingress }], "networkPolicy.from"],
    ["agent", [AGENT, INVITED, { agent: { runtime: "python" } }], "Python and Java agents cannot use"],
    ["agent", [AGENT, { agent: { runtime: "python" }, env: [{ name: "MCP_MESH_CANARY" }] }], "Only a TypeScript agent"],
    ["agent", [AGENT, INVITED, { mesh: FULL_AGENT.mesh }], "Keep one"],
    ["core", [CORE, { registry: { tls: { auto: true, secretName: "tls" } } }], "Keep one"],
    ["core", [CORE, { postgres: { enabled: false } }], "set postgres.external.url"],
    ["core", [CORE, { postgres: { external: { url: "postgres://db/mesh" } } }], "so is postgres.enabled"],
    ["core", [CORE, { postgres: { enabled: false, external: { url: "postgres://me:pw@db/mesh" } } }], "has a password"],
  ];
  for (const [chart, values, message] of refusals) {
    await expect(render(cwd, "x", chart, ...values)).rejects.toThrow(message);
  }

  const checksums = async (chart, ...values) => podOf(await render(cwd, "x", chart, ...values)).metadata.annotations;
  const [core, agent] = [await checksums("core", CORE), await checksums("agent", AGENT)];
  expect(await checksums("core", CORE, { registry: { replicaCount: 3 } })).toEqual(core);
  expect(await checksums("core", CORE, { registry: { logLevel: "DEBUG" } })).not.toEqual(core);
  expect(await checksums("agent", AGENT, { mesh: { debug: true } })).not.toEqual(agent);
  expect(await checksums("agent", AGENT, { secrets: { KEY: "new" } })).not.toEqual(agent);

  const notes = await helm(cwd, [
    "install",
    "x",
    "helm/mcp-mesh-core",
    "--dry-run=client",
    ...flagsFor([CORE, FULL_CORE]),
  ]);
  expect(notes.stdout).toMatch(/NOTES:\nThe registry is at https:\/\/x-mcp-mesh-registry:8000.*coreReleaseName=x/s);
});

it("a canary is a second Deployment, which only its own network policy selects", async () => {
  const { cwd } = await charts();
  const env = [
    { name: "MODEL", value: "old" },
    { name: "LABEL", value: "$(MODEL)" },
  ];
  const values = [AGENT, FULL_AGENT, { env }];
  const own = { percent: 0, replicas: 2, maxErrorRate: "2.5%", env: [{ name: "MODEL", value: "new" }] };
  const before = await render(cwd, "x", "agent", ...values);
  const after = await render(cwd, "x", "agent", ...values, CANARY, { canary: own });
  const isCanary = ({ metadata }) => metadata.name === "x-mcp-mesh-canary";
  expect(after.filter((each) => !isCanary(each))).toEqual(before);
  expect(find(before, "Deployment").spec.selector).toEqual({
    matchLabels: { "app.kubernetes.io/name": "mcp-mesh-agent", "app.kubernetes.io/instance": "x" },
  });

  const selecting = ({ metadata: { labels } }) =>
    after.filter((each) => selectorOf(each) && selects(selectorOf(each), labels));
  const [stable, canary] = [podOf(after, "agent"), podOf(after, "canary")];
  expect(selecting(stable).filter(isCanary)).toEqual([]);
  expect(selecting(canary)).toEqual([find(after, "NetworkPolicy", "canary"), find(after, "Deployment", "canary")]);
  expect(find(after, "NetworkPolicy", "canary").spec.ingress).toEqual(find(before, "NetworkPolicy").spec.ingress);
  expect(canary.metadata.labels["app.kubernetes.io/part-of"]).toBe("mcp-mesh");
  expect(find(after, "Deployment", "canary").spec.replicas).toBe(2);

  const [container] = stable.spec.containers;
  expect(canary.spec.volumes).toEqual(stable.spec.volumes);
  expect(canary.spec.containers).toEqual([
    {
      ...container,
      image: "images.test/hello:2",
      env: [
        ...container.env.slice(0, -2),
        { name: "MODEL", value: "new" },
        { name: "LABEL", value: "$(MODEL)" },
        { name: "MCP_MESH_CANARY", value: "0" },
        { name: "MCP_MESH_CANARY_MAX_ERROR_RATE", value: "2.5%" },
      ],
    },
  ]);

  const sharedHost = { agent: { advertisedHost: "hello.prod" } };
  const refusals = [
    [{ agent: { runtime: "java" } }, "Only a TypeScript agent can be a canary. A Java agent"],
    [{ canary: { percent: 101 } }, "/canary/percent"],
    [{ canary: { percent: "100.5" } }, "/canary/percent"],
    [{ canary: { percent: "" } }, "canary.percent is not"],
    [{ canary: { image: { tag: "" } } }, "Set canary.image.tag"],
    [{ canary: { maxErrorRate: "5" } }, "/canary/maxErrorRate"],
    [{ canary: { env: [{ name: "MCP_MESH_CANARY", value: "5" }] } }, "use canary.percent"],
    [sharedHost, "Set MCP_MESH_HTTP_HOST in canary.env"],
    [{ env: [{ name: "MCP_MESH_HTTP_HOST", value: "hello.prod" }] }, "Set MCP_MESH_HTTP_HOST in canary.env"],
  ];
  for (const [wrong, message] of refusals) {
    await expect(render(cwd, "x", "agent", AGENT, CANARY, wrong)).rejects.toThrow(message);
  }
  const ownHost = { name: "MCP_MESH_HTTP_HOST", value: "$(POD_IP)" };
  const apart = await render(cwd, "x", "agent", AGENT, CANARY, sharedHost, { canary: { env: [ownHost] } });
  expect(podOf(apart, "canary").spec.containers[0].env).toContainEqual(ownHost);
});

it("a release is upgraded to a newer chart, rolled back and installed again, and keeps its passwords", async () => {
  const cli = await charts();
  const api = await startApiServer();
  const run = async (args, ...values) => {
    const { exitCode, all } = await helm(cli.cwd, [...args, ...flagsFor(values)], api.env);
    expect(exitCode, all).toBe(0);
  };
  const deploy = (release, chart, ...values) =>
    run(["upgrade", "--install", release, `helm/mcp-mesh-${chart}`], ...values);
  const passwords = async (release) => (await api.get("secret", `${release}-mcp-mesh-passwords`)).data;
  const replicas = async () => (await api.get("deployment", "x-mcp-mesh-registry")).spec.replicas;

  await deploy("x", "core", CORE);
  await deploy("other", "core", CORE, FULL_CORE);
  await deploy("hello", "agent", AGENT);
  const first = await passwords("x");
  expect(new Set([first, await passwords("other")].flatMap(Object.values)).size).toBe(8);

  // Kubernetes refuses a change to a selector or a volume's template, so those must not hold the version.
  for (const file of ["core", "agent"].map((chart) => `helm/mcp-mesh-${chart}/Chart.yaml`)) {
    cli.write({
      [file]: readFileSync(join(cli.cwd, file), "utf8").replace(/^(version|appVersion): .*/gm, "$1: 99.0.0"),
    });
  }
  await deploy("x", "core", CORE, { registry: { replicaCount: 3 } });
  await deploy("other", "core", CORE, FULL_CORE);
  await deploy("hello", "agent", AGENT, FULL_AGENT);
  expect([await replicas(), await passwords("x")]).toEqual([3, first]);

  // A canary comes and goes without a change to the stable Deployment, even if the release has no values for one.
  const change = (values) => run(["upgrade", "hello", "helm/mcp-mesh-agent", "--reuse-values", "--set", values]);
  const stable = await api.get("deployment", "hello-mcp-mesh-agent");
  await change("canary=null");
  await change("canary.percent=0.5,canary.image.tag=2");
  const { template } = (await api.get("deployment", "hello-mcp-mesh-canary")).spec;
  expect(template.spec.containers[0].env).toContainEqual({ name: "MCP_MESH_CANARY", value: "0.5" });
  await change("canary.percent=,canary.image.tag=");
  expect((await api.get("deployment", "--selector=app.kubernetes.io/instance=hello")).items).toMatchObject([
    { spec: stable.spec, metadata: { generation: stable.metadata.generation } },
  ]);

  await run(["rollback", "x"]);
  expect([await replicas(), await passwords("x")]).toEqual([2, first]);
  await run(["uninstall", "x"]);
  await deploy("x", "core", CORE);
  expect(await passwords("x")).toEqual(first);
});

/** The core chart and two agents' charts, running as local processes. */
async function install({ core = {}, agent = () => ({}), secrets = {} }) {
  const cli = await project("--helm");
  const offline = { npm_config_offline: "true" };
  const images = {
    "images.test/registry:1": await buildImage(cli.cwd, "registry.Dockerfile"),
    "images.test/hello:1": await buildImage(join(cli.cwd, "hello"), "Dockerfile", offline),
    "images.test/clock:1": await buildImage(cli.cwd, "clock.Dockerfile", offline),
  };
  const cluster = new Cluster(images, { ...secrets, "clock-secrets": { CLOCK_TOKEN: "teatime" } });
  const releases = [
    await render(cli.cwd, "mcp-core", "core", CORE, core),
    await render(cli.cwd, "hello", "agent", "hello/helm-values.yaml", imageOf("hello"), agent("hello")),
    await render(cli.cwd, "clock", "agent", "clock.helm-values.yaml", imageOf("clock"), agent("clock"), {
      replicaCount: 2,
    }),
  ];
  await cluster.install(releases[0]);
  await cluster.install(releases.slice(1).flat());
  for (const release of releases) {
    expect(await cluster.test(release)).toMatchObject({ exitCode: 0 });
  }
  const podsOf = (release) => cluster.pods.filter(({ labels }) => labels["app.kubernetes.io/instance"] === release);
  return { cli, cluster, podsOf, registry: `${cluster.network.hosts[REGISTRY]}:8000` };
}

it("the rendered pods form a mesh, in which each advertises its own address, whatever the passwords are", async () => {
  const { cli, registry, podsOf } = await install({
    core: { redis: { enabled: true }, existingSecret: "mine" },
    secrets: { mine: { "postgres-password": AWKWARD_PASSWORD, "redis-password": `${AWKWARD_PASSWORD}\nEND\n` } },
    agent: (name) => ({
      redis: { enabled: true, existingSecret: "mine" },
      mesh: { tracingEnabled: true },
      registry: { host: name === "hello" ? `${REGISTRY}.prod` : `${REGISTRY}.prod.svc.cluster.local` },
    }),
  });
  const endpoints = async () =>
    (await http(`http://${registry}/agents?status=healthy`)).json.agents.map(({ endpoint }) => endpoint).sort();
  const addresses = (...pods) => pods.map(({ address }) => `http://${address}:8080`).sort();
  const greet = () => cli.call("greet", { name: "Ada" }, "--use-proxy", "--registry-url", `http://${registry}`);
  const [[hello], [clock, otherClock]] = [podsOf("hello"), podsOf("clock")];

  await expect.poll(endpoints).toEqual(addresses(hello, clock, otherClock));
  await expect.poll(greet).toBe("Hello, Ada! It is teatime.");
  // The agents' spans went by Redis, which asks for its password.
  await expect
    .poll(async () => (await http(`http://${registry}/trace/list?agent_name=clock`)).json.count)
    .toBeGreaterThan(0);

  clock.process.kill("SIGTERM");
  expect(await greet()).toBe("Hello, Ada! It is teatime.");
  await expect.poll(endpoints).toEqual(addresses(hello, otherClock));
});

it("the same goes on mutual TLS, with certificates that name no pod's address", async () => {
  const authority = createAuthority();
  const issue = (name, ...hosts) =>
    issueLeaf(authority, {
      commonName: name,
      spiffeId: `spiffe://cluster.local/ns/prod/sa/${name}`,
      hosts,
      lifetimeMs: 3_600_000,
    });
  const secretOf = ({ cert, key }) => ({ "tls.crt": cert, "tls.key": key });
  const tlsOf = (secretName) => ({ tls: { secretName, caSecretName: "ca" } });
  const { registry, podsOf } = await install({
    core: { registry: { ...tlsOf("registry"), replicaCount: 1 } },
    agent: (name) => ({ mesh: tlsOf(name) }),
    secrets: {
      ca: { "ca.crt": String(authority.certificate) },
      registry: secretOf(issue("registry", REGISTRY)),
      hello: secretOf(issue("hello")),
      clock: secretOf(issue("clock")),
    },
  });
  const [body, operator] = [toolCall("greet", { name: "Ada" }), issue("operator")];
  const hello = `${podsOf("hello")[0].address}:8080`;
  await expect
    .poll(async () => (await https(`https://${registry}/proxy/${hello}/mcp`, operator, { body })).text)
    .toContain("It is teatime.");
  expect((await https(`https://${hello}/mcp`, undefined, { body })).status).toBe(403);
});
