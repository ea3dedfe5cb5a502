import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { agentFile, workspace } from "../support/cli.js";

const STACK = `
envFile: shared.vars
env:
  MCP_MESH_TLS_PROVIDER: local
  PRICE: 5$ each
agents:
  - { path: weather.ts, name: weather-eu, replicas: 3, env: { REGION: "\${AREA:-eu}", DB: "pg://\${DB_USER}@db" } }
  - { path: weather.ts, name: weather-us, env: { API_KEY: s3cret } }
mcpServers:
  My Files:
    command: npx
    args: [-y, "@modelcontextprotocol/server-filesystem@1.2.3", ./notes, /srv/data, --token, s3cret]
    env: { ACCESS_TOKEN: s3cret, MODE: fast, DB: "postgres://me:s3cret@db/\${DB_NAME}" }
    allow: [weather-eu]
  crm:
    url: http://localhost:9999/mcp
    headers: { Authorization: "Bearer \${CRM_TOKEN}", X-Api-Key: s3cret }
  time: { command: uvx mcp-server-time }
  gateway: { command: npx meshctl gateway }
  typo: { command: node, agrs: [] }
  odd: { url: "ftp://example.com" }
  off: { command: node, disabled: true }
`;

it("deploys a stack's servers and its agents' settings, and copies none of its secrets", async () => {
  const files = {
    "mesh.yaml": STACK,
    "mesh.dev.yaml": "mcpServers: { crm: { url: 'https://dev.example.com' } }",
    "team.yaml": "agents: [ada]\nshifts: 3",
    "shared.vars": "COLOUR=s3cret",
    "weather.ts": agentFile({ source: '{ name: "weather", httpPort: 9100 }' }),
    "notes/a.txt": "",
  };
  const cli = await workspace(files, { env: { CRM_TOKEN: "s3cret", AREA: "s3cret" } });
  const read = (path) => readFileSync(join(cli.cwd, path), "utf8");
  const { stderr } = await cli.run("scaffold", "--compose", "--helm");
  expect(stderr).toMatch(/^Found crm, my-files, time, weather-eu, weather-us$/m);
  const generated = readdirSync(cli.cwd, { withFileTypes: true }).filter((item) => item.isFile() && !files[item.name]);
  expect(generated.map(({ name }) => name).filter((name) => read(name).includes("s3cret"))).toEqual([]);
  expect(stderr).not.toContain("s3cret");

  const { services } = parse(read("docker-compose.yml"));
  expect(services["weather-eu"]).toMatchObject({
    deploy: { replicas: 3 },
    environment: { MCP_MESH_AGENT_NAME: "weather-eu", REGION: `\${AREA:-eu}`, PRICE: "5$$ each", COLOUR: null },
  });
  expect([services["weather-eu"].ports, services["weather-us"].environment.API_KEY]).toEqual([undefined, null]);
  expect(services.crm.environment).toMatchObject({ CRM_TOKEN: null, CRM_X_API_KEY: null });
  expect(parse(read("crm.server.yaml")).mcpServers.crm.headers).toEqual({
    Authorization: `Bearer \${CRM_TOKEN}`,
    "X-Api-Key": `\${CRM_X_API_KEY}`,
  });
  const values = parse(read("weather-eu.helm-values.yaml"));
  expect(values).toMatchObject({ agent: { name: "weather-eu" }, replicaCount: 3 });
  expect(values.env.map(({ name, value }) => value ?? name)).toEqual([
    "DB_USER",
    "COLOUR",
    "5$$ each",
    "eu",
    "pg://$(DB_USER)@db",
  ]);
  expect(read("my-files.Dockerfile")).toMatch(/npm install .*server-filesystem@1.2.3'\n.*COPY \["notes", "notes\/"\]/s);
  expect(read("weather.Dockerfile.dockerignore")).toMatch(/^mesh.yaml\nshared.vars$/m);

  for (const warning of [
    "env.MCP_MESH_TLS_PROVIDER: this is not carried over",
    "the values in shared.vars are not copied",
    "Set MY_FILES_ACCESS_TOKEN to it",
    "my-files gets a read-only copy of notes",
    "my-files is given /srv/data, which is not in its image",
    "my-files has an allow list",
    "crm.url: in a container this address is the container's own",
    "time runs uvx, and its image has only Node",
    "it runs meshctl itself",
    "typo.agrs: there is no such key",
    "The server odd is not deployed",
    "an earlier entry is called crm too",
    "team.yaml is not deployed",
    "kubectl create secret generic crm-secrets",
  ]) {
    expect(stderr).toContain(warning);
  }
  expect((await cli.run("scaffold", "--compose", "--helm")).stderr).not.toContain("Wrote");
});

it("`meshctl run` refuses a stack file that has more than one server", async () => {
  const cli = await workspace({ "mesh.yaml": "mcpServers: { a: { command: a }, b: { command: b } }" });
  expect(await cli.fail("run", "mesh.yaml")).toContain("must hold just one server");
});
