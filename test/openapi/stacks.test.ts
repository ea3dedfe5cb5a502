// biome-ignore-all lint/suspicious/noTemplateCurlyInString: stack files have references of this form
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { parseApiFlags } from "../../src/cli/openapi-flags.js";
import { readStackNeeds } from "../../src/scaffold/deploy/systemd/stack-needs.js";
import { readStack } from "../../src/stack/read.js";
import { tempFolder } from "../support/basics.js";
import { workspace } from "../support/cli.js";

const FILES = {
  "apis/shop.yaml": "openapi: 3.1.0\npaths: {}",
  "mesh.yaml": `
openapi:
  shop:
    spec: apis/shop.yaml
    baseUrl: \${SHOP_URL}
    allowRefs: apis
    include: { tags: [pets], methods: GET }
    auth:
      apiKey: { app: s3cret }
      oauth: { clientId: id, clientSecret: "\${SHOP_SECRET}", scope: [a, b] }
    replicas: 2
    namespace: sales
    tags: [rest]
    allow: [planner]
  off: { spec: gone.yaml, disabled: true }
mcpServers:
  crm:
    url: https://crm.example.com/mcp
    tools: { exclude: [wipe] }
    oauth: { grant: client_credentials, clientId: id, clientSecret: s3cret }
`,
};
const ENV = { SHOP_URL: "https://shop.example.com", SHOP_SECRET: "s" };

it("reads an API from a stack file", () => {
  const folder = tempFolder(FILES);
  expect(readStack(join(folder, "mesh.yaml"), ENV).entries[1]).toMatchObject({
    name: "shop",
    replicas: 2,
    env: { MCP_MESH_NAMESPACE: "sales" },
    api: {
      source: join(folder, "apis/shop.yaml"),
      baseUrl: ENV.SHOP_URL,
      allowRefs: [join(folder, "apis")],
      include: { tags: ["pets"], methods: ["get"] },
      auth: { apiKey: { app: "s3cret" }, oauth: { clientId: "id", clientSecret: "s", scope: "a b" } },
      tags: ["rest"],
      allow: ["planner"],
    },
  });
  expect(readStackNeeds(join(folder, "mesh.yaml")).variables).toEqual(["SHOP_URL", "SHOP_SECRET"]);
  expect(() => readStack(join(folder, "apis/shop.yaml"), {})).toThrow("this describes an API");
});

it.each([
  ["baseUrl: https://h", "openapi.a: an API needs a `spec`"],
  ["spec: gone.yaml", "openapi.a.spec: Cannot read"],
  ["spec: 'https://u:s3cret@h'", "must not hold a user name"],
  ["spec: 'https://h', include: { tags: }", "include.tags: it has no value"],
  ["spec: 'https://h', include: { methods: [fetch] }", "expected one of get"],
  ["spec: 'https://h', auth: { bearer: }", "auth.bearer: it has no value"],
  ["spec: 'https://h', auth: { token: s3cret }", "auth.token: there is no such key"],
  ['spec: "https://h", auth: { bearer: "s3cret\\nb" }', "one line of ASCII"],
])("refuses an API with %s", (keys, message) => {
  const attempt = () => readStack(join(tempFolder({ "m.yaml": `openapi:\n  a: { ${keys} }` }), "m.yaml"), {});
  expect(attempt).toThrow(message);
  expect(attempt).not.toThrow("s3cret");
});

it("takes the credentials for --openapi from the variables that its flags name", () => {
  const flags = { "api-key-env": ["app=KEY"], "basic-env": "LOGIN", "header-env": ["X-Team=KEY"], method: ["GET,put"] };
  const env = { KEY: "k", LOGIN: "u:p:q" };
  expect(parseApiFlags("https://api.example.com/openapi.json", flags, env)).toMatchObject({
    name: "example-com",
    api: {
      auth: { apiKey: { app: "k" }, basic: { username: "u", password: "p:q" } },
      headers: { "X-Team": "k" },
      include: { methods: ["get", "put"] },
    },
  });
  expect(() => parseApiFlags("https://h", { "bearer-env": "MY_TOKEN" }, env)).toThrow("MY_TOKEN is not set");
  expect(() => parseApiFlags("https://h", { "bearer-env": "ghp_s3cret" }, env)).toThrow(/^(?!.*s3cret).*is not set/);
});

it("deploys an API, and a server's tools and oauth, and copies no secret", async () => {
  const cli = await workspace(FILES);
  const read = (path) => readFileSync(join(cli.cwd, path), "utf8");
  await cli.run("scaffold", "--compose", "--helm");
  const generated = readdirSync(cli.cwd, { withFileTypes: true }).filter((item) => item.isFile() && !FILES[item.name]);
  expect(generated.map(({ name }) => name).filter((name) => read(name).includes("s3cret"))).toEqual([]);

  const { shop } = parse(read("docker-compose.yml")).services;
  expect(shop.deploy.replicas).toBe(2);
  expect(Object.keys(shop.environment)).toEqual(expect.arrayContaining(["SHOP_URL", "SHOP_SECRET", "SHOP_APP"]));
  expect(read("shop.helm-values.yaml")).toContain("SHOP_SECRET");
  expect(read("shop.Dockerfile")).toMatch(/^COPY .*apis/m);

  const env = { ...ENV, SHOP_APP: "s3cret", CRM_CLIENT_SECRET: "s3cret" };
  const [crm, api] = readStack(join(cli.cwd, "mesh.yaml"), env).entries;
  expect(readStack(join(cli.cwd, "shop.server.yaml"), env).entries[0].api).toEqual(api.api);
  expect(readStack(join(cli.cwd, "crm.server.yaml"), env).entries[0].bridge).toEqual(crm.bridge);
});
