import { createHash } from "node:crypto";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { tempFolder } from "../support/basics.js";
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

it("writes nothing when it cannot go on, and says why", async () => {
  const cli = await workspace();
  const refuses = async (message, files, ...flags) => {
    const cwd = tempFolder(files);
    const before = readdirSync(cwd);
    const { exitCode, stderr } = await cli.spawn(["scaffold", "--compose", ...flags], { cwd });
    expect([exitCode, stderr, readdirSync(cwd)]).toEqual([1, expect.stringContaining(message), before]);
  };
  const agent = { "a.ts": agentFile("a") };
  await Promise.all([
    refuses("There are no agents", {}),
    refuses("a.ts and b.ts are both called a", { ...agent, "b.ts": agentFile("a") }),
    refuses("is not a copy of meshctl", { ...agent, ".meshctl/notes": "" }),
    refuses("is damaged, or is from a newer meshctl", { ...agent, ".meshctl-scaffold.json": '{"format": 2}' }),
    refuses("Try --project-name my-mesh", agent, "--project-name", "My Mesh"),
  ]);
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
