import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { http, httpServer, ROOT, tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { buildImage, filesOf, Network } from "./deploy/engine.js";
import { AWKWARD_PASSWORD, project } from "./deploy/project.js";
import { loadCompose } from "./deploy/tools.js";

const SLOWLY = { timeout: 60_000, interval: 400 };

/** Stands in for Tempo. */
async function collector(address) {
  const received = [];
  const server = createServer(async (request, response) => {
    received.push(`${request.url} ${Buffer.concat(await request.toArray().catch(() => []))}`);
    response.end("{}");
  });
  onTestFinished(() => void server.close());
  await once(server.listen(4318, address), "listening");
  return received;
}

/** A real Prometheus with the generated jobs. It cannot look their names up, so it is given the addresses. */
function prometheus(network, config) {
  const jobs = config.scrape_configs.map(({ job_name, dns_sd_configs: [{ names, port }] }) => ({
    job_name,
    static_configs: [{ targets: names.map((name) => `${network.hosts[name]}:${port}`) }],
  }));
  const folder = tempFolder({
    "prometheus.yml": JSON.stringify({ global: { scrape_interval: "1s" }, scrape_configs: jobs }),
  });
  const address = `${network.hosts.prometheus}:9090`;
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  network.run(network.hosts.prometheus, ["prometheus", ...flags], {}, folder);
  return async (query) =>
    (await http(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json.data.result;
}

it("runs the commands and environments of a Compose file, from images built by its Dockerfiles", async () => {
  const cli = await project();
  const read = (path) => readFileSync(join(cli.cwd, path), "utf8");
  const manifest = { ...JSON.parse(read("hello/package.json")), dependencies: { meshctl: "^0.1.0" } };
  cli.write({ "hello/package.json": JSON.stringify(manifest), "hello/.env": "KEY=secret" });
  await cli.run("scaffold", "--compose", "--observability");
  const variables = { CLOCK_TOKEN: "teatime", MESH_POSTGRES_PASSWORD: AWKWARD_PASSWORD };
  const { services } = await loadCompose(cli.cwd, undefined, variables);
  expect(services.registry.environment.PGPASSWORD).toBe(AWKWARD_PASSWORD);
  expect(Object.keys(services).sort()).toEqual([
    "clock",
    "grafana",
    "hello",
    "postgres",
    "prometheus",
    "redis",
    "registry",
    "tempo",
  ]);

  const network = new Network();
  for (const name of Object.keys(services)) {
    network.newAddress(name);
  }
  const { hosts } = network;
  const ask = prometheus(network, parse(read("prometheus.yml")));
  const spans = await collector(hosts.tempo);
  network.run(hosts.redis, [...services.redis.command, "--bind", hosts.redis]);
  await network.postgres(hosts.postgres, services.postgres.environment);

  const fetched = [];
  const packages = await httpServer((request, response) => {
    fetched.push(request.url);
    response.writeHead(404).end();
  });
  const npm = { npm_config_registry: packages.url, npm_config_update_notifier: "false" };
  const up = async (name) => {
    const { build, environment, healthcheck } = services[name];
    const image = await buildImage(build.context, build.dockerfile, npm);
    const files = filesOf(image);
    const run = (command) => network.run(hosts[name], command, { ...image.env, ...environment }, image.cwd);
    const container = run(image.command);
    await expect.poll(async () => (await run(healthcheck.test.slice(1))).exitCode, SLOWLY).toBe(0);
    return { image, files, container };
  };
  const started = await Promise.all(["registry", "hello", "clock"].map(up));
  expect(fetched).toEqual([]);

  const registry = ["--registry-url", `http://${hosts.registry}:8000`];
  await expect
    .poll(() => cli.call("greet", { name: "Ada" }, "--use-proxy", ...registry), SLOWLY)
    .toBe("Hello, Ada! It is teatime.");
  const { agents } = await cli.json("list", ...registry);
  expect(agents.map(({ endpoint }) => endpoint)).toEqual([`http://${hosts.clock}:8080`, `http://${hosts.hello}:8080`]);

  // Spans go from the agents through Redis and the registry to Tempo.
  await expect.poll(() => spans.join(), SLOWLY).toMatch(/\/v1\/traces .*"clock"/);
  const { stdout: length } = await execa("redis-cli", ["-h", hosts.redis, "xlen", "mesh:trace"]);
  expect(Number(length)).toBeGreaterThan(0);

  await execa("promtool", ["check", "config", "prometheus.yml"], { cwd: cli.cwd });
  const { panels } = JSON.parse(read("grafana/mesh.json"));
  expect(panels.length).toBeGreaterThan(10);
  for (const { title, targets } of panels) {
    const query = targets[0].expr.replaceAll("$__rate_interval", "1m");
    await expect.poll(() => ask(query), { ...SLOWLY, message: title }).not.toEqual([]);
  }

  for (const { image, files, container } of started.toReversed()) {
    container.kill("SIGTERM");
    expect((await container).exitCode).toBe(0);
    expect(image.user).toBe("10001:10001");
    expect(files.filter((file) => file.endsWith(".env"))).toEqual([]);
    // It wrote nothing but the cache of compiled code, in /tmp.
    expect(filesOf(image).filter((file) => !/^tmp\/.mcp-mesh($|\/cache)/.test(file))).toEqual(files);
  }
});

it("writes what Docker Compose accepts, for every language and after a merge", async () => {
  const cli = await workspace({
    "odd $name/postgres.py": 'import mesh\n@mesh.agent(name="postgres")\nclass A: pass',
    "odd $name/requirements.txt": "",
  });
  await cli.run("scaffold", "api", "--name", "no", "--lang", "java");
  await cli.run("scaffold", "--compose", "--project-name", "123");
  const file = readFileSync(join(cli.cwd, "docker-compose.yml"), "utf8");
  cli.write({
    "docker-compose.yml": `x-mine: &mine {image: "busybox"}\n${file.replace("services:\n", "services:\n  mine: *mine\n")}`,
  });
  await cli.run("scaffold", "--compose", "--observability");

  const { name, services } = await loadCompose(cli.cwd);
  expect(name).toBe("123");
  expect(services.mine.image).toBe("busybox");
  expect(services["postgres-agent"].build.context).toBe(join(cli.cwd, "odd $name"));
  expect(services.no.environment).toMatchObject({ MCP_MESH_HTTP_HOST: "no", REDIS_URL: "redis://redis:6379" });
  for (const { source, type } of Object.values(services).flatMap(({ volumes = [] }) => volumes)) {
    if (type === "bind") {
      expect(readFileSync(source, "utf8")).not.toBe("");
    }
  }

  await cli.run("scaffold", "--observability");
  const backends = await loadCompose(cli.cwd, "docker-compose.observability.yml");
  expect(Object.keys(backends.services).sort()).toEqual(["grafana", "redis", "tempo"]);

  cli.write({ "docker-compose.yml": file.replace("read_only:", "readonly:") });
  await expect(loadCompose(cli.cwd)).rejects.toThrow("readonly");
});

it("the docs' canary is the agent's service again, with its share and without its port", async () => {
  const [, override] = /### A canary with Compose.*?```yaml\n(.*?)```/s.exec(
    readFileSync(join(ROOT, "docs/deployment.md"), "utf8"),
  );
  const cli = await workspace({
    "hello/src/index.ts": agentFile({ source: '{ name: "hello", httpPort: 7000 }' }),
    "docker-compose.override.yml": override,
  });
  await cli.run("scaffold", "--compose", "--tls");
  const { services } = await loadCompose(cli.cwd, ["docker-compose.yml", "docker-compose.override.yml"]);
  const { ports, environment, ...rest } = services.hello;
  expect(ports).toHaveLength(1);
  expect(services["hello-canary"]).toEqual({
    ...rest,
    environment: { ...environment, MCP_MESH_CANARY: "10", MCP_MESH_CANARY_MAX_ERROR_RATE: "5%" },
  });
});
