import { createHash } from "node:crypto";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { agentFile, workspace } from "../support/cli.js";

const VALUES = "helm/mcp-mesh-core/values.yaml";

it("finds the agents in a folder, and on later runs keeps what the user changed", async () => {
  const cli = await workspace({
    "hello/src/index.ts": agentFile({ source: '{ name: "hello", httpPort: 8000 }' }),
    "agents/redis.ts": `${agentFile("redis")}process.env.CACHE_TOKEN; "gemini/flash";`,
    "agents/redis.test.ts": agentFile("redis"),
    "agents/schemas.ts": 'import { z } from "meshctl";',
    "gone/main.py": 'import mesh\n@mesh.agent(name="gone")\nclass Agent: pass',
    "site/src/index.ts": "export {};",
    "node_modules/other/index.js": agentFile("other"),
    ".gitignore": "*.log",
  });
  const read = (path) => readFileSync(join(cli.cwd, path), "utf8");
  await cli.run("scaffold", "--compose", "--observability", "--helm", "--project-name", "trips");
  const [first, passwords] = [read("docker-compose.yml"), read(".env")];
  const { services } = parse(first);
  const built = Object.keys(services).filter((name) => services[name].build);
  expect(built).toEqual(["registry", "gone", "hello", "redis-agent"]);
  expect(services.hello.ports).toEqual(["127.0.0.1:8001:8000"]);
  expect(services["redis-agent"]).toMatchObject({
    build: { context: ".", dockerfile: "redis.Dockerfile" },
    environment: { CACHE_TOKEN: null, GOOGLE_API_KEY: null },
  });
  expect(read("redis.Dockerfile")).toContain('CMD ["meshctl", "run", "agents/redis.ts"]');
  expect([statSync(join(cli.cwd, ".env")).mode & 0o777, read(".gitignore")]).toEqual([0o600, "*.log\n.env\n"]);
  const dockerfiles = ["registry.Dockerfile", "hello/Dockerfile", "gone/Dockerfile"].map(read).join("");
  expect(`${dockerfiles}${first}${read(VALUES)}`.match(/(FROM|--from=|image:|repository:).*mesh/g)).toBeNull();

  const edited = first
    .replace("  registry:\n", "  # mine\n  registry:\n    networks: [back]\n")
    .replace("8001:", "9999:");
  rmSync(join(cli.cwd, "gone"), { recursive: true });
  cli.write({
    "docker-compose.yml": `\ufeff${edited.replaceAll("\n", "\r\n")}`,
    "hello/src/index.ts": agentFile({ source: '{ name: "hello", httpPort: 7000 }' }),
    "hello/Dockerfile": "FROM mine",
    [VALUES]: "mine: true",
    "new.ts": agentFile("new"),
  });
  const { stderr } = await cli.run("scaffold", "--compose", "--helm");
  const second = read("docker-compose.yml");
  expect(stderr).toContain("Kept your version of services.hello.ports in docker-compose.yml");
  expect(second).toContain("  # mine\r\n  registry:");
  expect(parse(second)).toMatchObject({
    name: "trips",
    services: {
      hello: { ports: ["127.0.0.1:9999:8000"], environment: { MCP_MESH_HTTP_PORT: "7000" } },
      new: { networks: ["back"] },
      grafana: services.grafana,
    },
  });
  expect(parse(second).services.gone).toBeUndefined();
  expect([read(VALUES), read("prometheus.yml")]).toEqual(["mine: true", expect.stringContaining('job_name: "new"')]);

  await cli.run("scaffold", "--compose", "--helm", "--force");
  expect(parse(read("docker-compose.yml")).services.hello.ports).toEqual(["127.0.0.1:7000:7000"]);
  expect(parse(read(VALUES))).toHaveProperty("registry");
  const kept = ["docker-compose.yml.bak", `${VALUES}.bak`, "hello/Dockerfile", ".env"].map(read);
  expect(kept).toEqual([second, "mine: true", "FROM mine", passwords]);
});

it.each([
  ["There are no agents", {}, []],
  ["a.ts and b.ts are both called twin", { "a.ts": agentFile("twin"), "b.ts": agentFile("twin") }, []],
  ["compose.yaml, line 2", { "a.ts": agentFile("a"), "compose.yaml": "a: 1\n\tb: 2" }, []],
  ["is not a copy of meshctl", { "a.ts": agentFile("a"), ".meshctl/notes": "" }, []],
  ["Try --project-name my-mesh", { "a.ts": agentFile("a") }, ["--project-name", "My Mesh"]],
])("writes nothing, and says: %s", async (message, files, flags) => {
  const cli = await workspace(files);
  const before = readdirSync(cli.cwd);
  expect(await cli.fail("scaffold", "--compose", ...flags)).toContain(message);
  expect(readdirSync(cli.cwd)).toEqual(before);
});

it("a dry run shows what replaces the unedited files of an older scaffold, and no password", async () => {
  const [dockerfile, compose] = ["FROM node:20\n", "services:\n  registry:\n    command: old\n"];
  const digests = { "registry.Dockerfile": createHash("sha256").update(dockerfile).digest("hex") };
  const cli = await workspace({
    "My_App/a.ts": agentFile("a"),
    "My_App/.env": "KEY=s3cret",
    "My_App/registry.Dockerfile": dockerfile,
    "My_App/docker-compose.yml": `${compose}    user: mine\n`,
    "My_App/.meshctl-scaffold.json": JSON.stringify({
      format: 1,
      digests,
      documents: { "docker-compose.yml": compose.split("\n") },
    }),
  });
  const { stdout } = await cli.run("scaffold", "--compose", "--dry-run", "--output", "My_App");
  expect(stdout).toMatch(/--- My_App\/registry.Dockerfile\nFROM node:24.*registry:\n +user: mine\n +build:/s);
  expect(stdout).toContain('name: "my_app"');
  expect(stdout).not.toMatch(/s3cret|_PASSWORD=|command: old/);
  expect(readFileSync(join(cli.cwd, "My_App/registry.Dockerfile"), "utf8")).toBe(dockerfile);
});
