import { gzipSync } from "node:zlib";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { expect, it } from "vitest";
import { afterwards, http, httpServer, MCP_HEADERS, toolCall } from "../support/basics.js";
import { call, rawCall, testMesh } from "../support/mesh.js";
import { adapt, answer, described, json } from "./support.js";

const ITEMS = described({
  "/items/{id}": { get: { operationId: "read", tags: ["items"] }, post: { operationId: "write" } },
});
/** A refusal comes as an error of the protocol, and any other failure as a result. */
async function failureOf(api, name, id) {
  const { json: reply } = await http(`${api.url}/mcp`, { body: toolCall(name, { id }), headers: MCP_HEADERS });
  const { error, result } = reply;
  return { message: error?.message ?? result.content[0].text, ...(error?.data ?? result._meta)["meshctl/error"] };
}

it("offers each operation as a capability, and gives each kind of answer", async () => {
  const mesh = await testMesh();
  const answers = {
    json: [200, '{"id":9007199254740993}', { link: '<next>; rel="next"' }],
    text: [200, "1.10", { "content-type": "text/plain" }],
    latin: [200, Buffer.from([0xe9]), { "content-type": "text/plain; charset=iso-8859-1" }],
    zipped: [200, gzipSync("[1]"), { "content-encoding": "gzip" }],
    image: [200, Buffer.from([0, 255]), { "content-type": "image/png" }],
    pdf: [200, Buffer.from([0, 255]), { "content-type": "application/pdf" }],
    empty: [204, ""],
    huge: [200, JSON.stringify("x".repeat(30_000))],
    bomb: [200, gzipSync("x".repeat(30_000)), { "content-encoding": "gzip" }],
  };
  const list = { get: { operationId: "list", responses: { 200: json({ type: "array" }) } } };
  const document = described({ ...ITEMS.paths, "/items/zipped": list });
  const serve = (incoming, response) => answer(response, ...answers[incoming.url.split("/")[2]]);
  const api = await adapt(mesh, document, serve, { tags: ["shop"] }, { MCP_MESH_MAX_BODY_BYTES: "100000" });

  const read = await mesh.proxy({ capability: "read", tags: ["api", "shop", "items"] });
  expect([await read({ id: "text" }), await read({ id: "latin" }), await read({ id: "empty" })]).toEqual([
    "1.10",
    "é",
    null,
  ]);
  expect(await rawCall(api, "read", { id: "json" })).toMatchObject({
    content: [{ text: '{"id":9007199254740993}' }],
    _meta: { "meshctl/http": { status: 200, headers: { link: '<next>; rel="next"' } } },
  });
  expect((await rawCall(api, "list")).structuredContent).toEqual({ result: [1] });
  expect(await call(api, "list")).toEqual([1]);
  expect((await read({ id: "image" })).content).toEqual([{ type: "image", data: "AP8=", mimeType: "image/png" }]);
  expect((await read({ id: "pdf" })).content[0].resource).toMatchObject({ blob: "AP8=", mimeType: "application/pdf" });
  for (const id of ["huge", "bomb"]) {
    expect(await failureOf(api, "write", id)).toMatchObject({ code: "TOO_LARGE", ran: true });
  }
  const sent = api.seen.length;
  await expect(read({})).rejects.toMatchObject({ remote: { code: "INVALID_ARGUMENTS", ran: false } });
  expect(api.seen).toHaveLength(sent);
});

it("serves the SDK's client, also when an answer breaks the description's rules", async () => {
  const properties = {
    id: { type: "integer" },
    state: { type: "string", enum: ["open"] },
    at: { type: "string", format: "date-time" },
  };
  const item = { type: "object", properties, required: ["id"], additionalProperties: false };
  const document = described({ "/item": { get: { operationId: "read", responses: { 200: json(item) } } } });
  const stray = { state: "merged", at: "today", more: 1 };
  const api = await adapt(await testMesh(), document, (_incoming, response) => answer(response, 200, stray));
  const client = new Client({ name: "test", version: "1" });
  afterwards(() => client.close());
  await client.connect(new StreamableHTTPClientTransport(new URL(`${api.url}/mcp`)));
  const [tool] = (await client.listTools()).tools;
  expect(tool).toMatchObject({
    annotations: { readOnlyHint: true },
    outputSchema: { properties: { id: { type: "integer" } } },
  });
  expect((await client.callTool({ name: "read" })).structuredContent).toEqual(stray);
});

it("gives an HTTP error its status and a bounded body, without secrets", async () => {
  const mesh = await testMesh();
  const echo = ({ url, headers }, response) =>
    url.endsWith("long")
      ? answer(response, 500, "\0".repeat(200_000))
      : answer(response, 404, { got: headers.authorization });
  await adapt(mesh, ITEMS, echo, { auth: { bearer: "s3cret/token" } });
  const read = await mesh.proxy("read");
  const error = await read({ id: 1 }).catch((thrown) => thrown);
  expect(error.message).toBe('GET /items/{id} answered HTTP 404 Not Found: {"got":"Bearer ***"}');
  expect(error.remote).toMatchObject({ code: "HTTP_ERROR", data: { status: 404, body: { got: "Bearer ***" } } });
  await expect(read({ id: "long" })).rejects.toMatchObject({ remote: { data: { status: 500, truncated: true } } });
});

it("fails over from a busy API, and leaves it alone for as long as it asks", async () => {
  const mesh = await testMesh();
  const refuse = (_incoming, response) => answer(response, 429, { slow: "down" }, { "retry-after": "60" });
  const busy = await adapt(mesh, ITEMS, refuse, { tags: ["first"] });
  const write = await mesh.proxy({ capability: "write", tags: ["+first"] });
  await expect(write({ id: 1 })).rejects.toThrow("HTTP 429");
  expect(await failureOf(busy, "write", 1)).toMatchObject({
    code: "OVERLOADED",
    refused: true,
    retryAfter: 60,
    data: { status: 429 },
  });

  await adapt(
    mesh,
    ITEMS,
    (_incoming, response) => answer(response, 200, '"spare"'),
    {},
    { MCP_MESH_AGENT_NAME: "spare" },
  );
  await expect.poll(() => write({ id: 1 }).catch(() => {})).toBe("spare");
  expect(busy.seen).toHaveLength(1);
});

it("says whether a call that got no answer may have run", async () => {
  const api = await adapt(await testMesh(), ITEMS, (incoming) => incoming.socket.destroy());
  expect(await failureOf(api, "write", 1)).toMatchObject({ code: "OUTCOME_UNKNOWN", ran: "maybe" });
  expect(api.seen).toHaveLength(1);
  expect(await failureOf(api, "read", 1)).toMatchObject({ code: "UNAVAILABLE", refused: true });
  api.server.close();
  expect(await failureOf(api, "write", 1)).toMatchObject({ code: "UNAVAILABLE", refused: true, ran: false });
});

it("hangs up on the API when the caller's deadline passes", async () => {
  const mesh = await testMesh();
  let hasClosed = false;
  const hold = (_incoming, response) =>
    response.on("close", () => {
      hasClosed = true;
    });
  await adapt(mesh, ITEMS, hold);
  const write = await mesh.proxy({ capability: "write", timeout: 0.5 });
  await expect(write({ id: 1 })).rejects.toMatchObject({ code: "TIMEOUT" });
  await expect.poll(() => hasClosed).toBe(true);
});

it("follows redirects only within the origin", async () => {
  const elsewhere = [];
  const other = await httpServer((incoming, response) => response.end(`${elsewhere.push(incoming.url)}`));
  const places = {
    away: [307, other.url],
    moved: [308, "/items/here"],
    done: [303, "/items/busy"],
    loop: [302, "/items/loop"],
  };
  const redirect = ({ url, method }, response) => {
    const [status, location] = places[url.split("/")[2]] ?? [url.endsWith("busy") ? 503 : 200];
    answer(response, status, { method }, location && { location });
  };
  const api = await adapt(await testMesh(), ITEMS, redirect, { headers: { "X-Key": "s3cret" } });
  expect(await call(api, "write", { id: "moved" })).toEqual({ method: "POST" });
  expect(await failureOf(api, "read", "away")).toMatchObject({
    code: "HTTP_ERROR",
    data: { status: 307, location: other.url },
  });
  expect(await failureOf(api, "read", "loop")).toMatchObject({ data: { status: 302 } });
  // The write was done, so a busy answer to what follows it must not send the call to another provider.
  expect(await failureOf(api, "write", "done")).toMatchObject({
    code: "HTTP_ERROR",
    ran: true,
    data: { body: { method: "GET" } },
  });
  expect(elsewhere).toEqual([]);
});

it("gets one token for many calls, and another when it has expired or is turned down", async () => {
  const issued = [];
  let lifetime = 3600;
  let valid = "token-1";
  const serve = ({ url, headers }, response, body) => {
    if (url !== "/oauth/token") {
      return answer(response, headers.authorization === `Bearer ${valid}` ? 200 : 401, { got: headers.authorization });
    }
    const form = Object.fromEntries(new URLSearchParams(body));
    return form.client_secret === "s3cret" && lifetime > 0
      ? answer(response, 200, { access_token: `token-${issued.push(form.scope)}`, expires_in: lifetime })
      : answer(response, 401, { error: "invalid_client", error_description: "s3cret" });
  };
  const securitySchemes = { oauth: { type: "oauth2", flows: { clientCredentials: { tokenUrl: "/oauth/token" } } } };
  const document = { ...ITEMS, components: { securitySchemes }, security: [{ oauth: ["a", "b"] }] };
  const api = await adapt(await testMesh(), document, serve, {
    auth: { oauth: { clientId: "id", clientSecret: "s3cret" } },
  });

  await Promise.all([1, 2, 3].map((id) => call(api, "read", { id })));
  expect(issued).toEqual(["a b"]);
  valid = "token-2";
  lifetime = 1e-9;
  expect(await call(api, "write", { id: 1 })).toEqual({ got: "Bearer token-2" });
  valid = "token-3";
  const sent = api.seen.length;
  await call(api, "write", { id: 1 });
  expect(api.seen.slice(sent).map(({ url }) => url)).toEqual(["/oauth/token", "/items/1"]);
  valid = "none";
  expect(await failureOf(api, "read", 1)).toMatchObject({ data: { status: 401, body: { got: "Bearer ***" } } });
  lifetime = 0;
  expect(await failureOf(api, "read", 1)).toMatchObject({
    refused: true,
    message: expect.stringMatching(/HTTP 401 \(invalid_client\)$/),
  });
});
