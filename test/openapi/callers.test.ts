// What an API's operations are to `meshctl call`, to `meshctl types` and to a gateway's client.
import { expect, it } from "vitest";
import { z } from "../../src/index.js";
import { schemaToType } from "../../src/typegen/schema-to-type.js";
import { workspace } from "../support/cli.js";
import { mcpClient, testGateway } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";
import { adapt, answer, described, json, load } from "./support.js";

const FILE = { type: "string", format: "binary" };
const posting = (operationId, type, schema) => ({
  post: { operationId, requestBody: { content: { [type]: { schema } } } },
});

it("takes attached files as an upload or as a whole body", async () => {
  const mesh = await testMesh();
  const document = described({
    "/up": posting("up", "multipart/form-data", { properties: { f: FILE, "more[]": { type: "array", items: FILE } } }),
    "/raw": posting("raw", "application/octet-stream", FILE),
    "/open": posting("open", "multipart/form-data", { properties: { f: FILE }, additionalProperties: true }),
  });
  const { seen } = await adapt(mesh, document, (_, response) => answer(response, 200, {}));
  const cli = await workspace({ "hi.txt": "hello" }, { env: { MCP_MESH_REGISTRY_URL: mesh.url } });

  await cli.run("call", "up", "--attach", "f=hi.txt", "--attach", "more[]=hi.txt");
  for (const name of ["f", "more[]"]) {
    expect(seen[0].body).toContain(`name="${name}"; filename="hi.txt"\r\nContent-Type: text/plain\r\n\r\nhello\r\n`);
  }
  await cli.run("call", "raw", "--attach", "hi.txt");
  expect(seen[1].body).toBe("hello");
  expect(await cli.fail("call", "open", "--attach", "body=hi.txt")).toMatch(/inside "body".*as base64/s);
});

it("tells each kind of caller how long a busy API asks to be left alone", async () => {
  const mesh = await testMesh();
  const document = described(Object.fromEntries(["a", "b", "c"].map((id) => [`/${id}`, { get: { operationId: id } }])));
  await adapt(mesh, document, (_, response) => answer(response, 429, "{}", { "retry-after": "60" }));

  const proxy = await mesh.proxy({ capability: "a" });
  await expect(proxy()).rejects.toMatchObject({ name: "UnavailableError", data: { status: 429 }, retryAfter: 60 });

  const cli = await workspace({}, { env: { MCP_MESH_REGISTRY_URL: mesh.url } });
  expect(await cli.fail("call", "b")).toMatch(/Code: OVERLOADED\nData: {"status":429.*\nRetry after: 60 s/);

  const client = await mcpClient((await testGateway(mesh, { bareNames: true })).url);
  expect(await client.callTool({ name: "c" })).toMatchObject({
    isError: true,
    _meta: { "meshctl/error": { code: "UNAVAILABLE", data: { status: 429 }, retryAfter: 60 } },
  });

  await adapt(mesh, document, (_, response) => answer(response, 200, "7"), {}, { MCP_MESH_AGENT_NAME: "spare" });
  await adapt(mesh, document, (_, response) => answer(response, 503, "{}"), {}, { MCP_MESH_AGENT_NAME: "tired" });
  expect(await cli.call("b")).toBe("7");
});

it("has its integers of 64 bits typed as numbers or bigints, unlike those of our own agents", async () => {
  const properties = {
    id: { type: "integer", format: "int64" },
    large: { type: "integer", maximum: 2 ** 63 },
    page: { type: "integer", format: "int64", minimum: 1, maximum: 100 },
    count: { type: "integer" },
  };
  const item = json({ type: "object", properties });
  const { tools } = await load(described({ "/": { put: { requestBody: item, responses: { 200: item } } } }));
  for (const schema of [tools[0].inputSchema, tools[0].outputSchema]) {
    expect(schemaToType(schema, "").replace(/\s+/g, " ")).toBe(
      "{ id?: number | bigint; large?: number | bigint; page?: number; count?: number; }",
    );
  }
  const own = [z.int(), z.int().positive(), z.int().meta({ format: "int64" }), z.number().max(1e20), z.int64()];
  const types = own.map((each) => schemaToType(z.toJSONSchema(each, { unrepresentable: "any" }), ""));
  expect(types).toEqual(["number", "number", "number", "number", "unknown"]);
});
