import { inspect } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { Bridge } from "../../src/bridge/bridge.js";
import { HttpClient } from "../../src/net/client.js";
import { proxiesFor } from "../../src/net/connections.js";
import { hidePasswords, redactorFor } from "../../src/protocol/addresses.js";
import { checkUrl } from "../../src/system/env.js";
import { readPublicPrefix } from "../../src/system/public-url.js";
import { readTracingConfig } from "../../src/system/tracing-config.js";
import { httpServer, logged } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { rawCall, testMesh, text } from "../support/mesh.js";
import { scriptedServer } from "../support/scripted-server.js";
import { clientFor } from "../support/web.js";

const QUERY = "?v=1&key=hush%2Fhush";

/** All that `console.error` would print of what the work throws. */
async function thrownBy(work) {
  try {
    await work();
  } catch (error) {
    return inspect(error, { depth: 10 });
  }
  throw new Error("It did not fail.");
}

it.each([
  [`POST /mcp${QUERY}`, "POST /mcp?v=***&key=***"],
  ["no key hush/hush, 1 try left", "no key ***, 1 try left"],
  ['{"key":"hush\\/hush"}', '{"key":"***"}'],
])("hides the query in %j", (said, shown) => {
  expect(redactorFor(new URL(`http://localhost/mcp${QUERY}`))(said)).toBe(shown);
});

it("hides passwords, and nothing that only looks like one", () => {
  expect(hidePasswords("at redis://:a@b@cache:6379 now")).toBe("at redis://:***@cache:6379 now");
  const harmless = '{"url":"http://a:80","by":"me@b"} http://a:80?by=me@b http://a:80/@me';
  expect(hidePasswords(harmless)).toBe(harmless);
});

async function bridgeTo(url) {
  const env = { MCP_MESH_REGISTRY_URL: (await testMesh()).url, MCP_MESH_LOG_LEVEL: "debug" };
  const bridge = new Bridge({ server: { url: `${url}/mcp${QUERY}`, headers: {} } }, env, () => {});
  onTestFinished(() => bridge.stop());
  await bridge.start();
  return bridge.runtime.server;
}

it.each([
  ["an HTTP error", ({ response }) => response.writeHead(500).end(`Cannot POST ${response.req.url}`)],
  ["a tool's error", ({ response, reply }) => reply({ ...text(`Cannot POST ${response.req.url}`), isError: true })],
])("a bridge hides the key that its server repeats in %s", async (_name, answer) => {
  const server = await scriptedServer({ "tools/call": answer });
  const result = JSON.stringify(await rawCall(await bridgeTo(server.url), "t"));
  expect(result).toContain("Cannot POST /mcp?v=***&key=***");
  expect(result + logged()).not.toContain("hush");
});

it("a bridge hides it when the handshake fails", async () => {
  const server = await httpServer((request, response) => response.writeHead(404).end(`Cannot POST ${request.url}`));
  const error = await thrownBy(() => bridgeTo(server.url));
  expect(error).toContain("HTTP 404");
  expect(error + logged()).not.toContain("hush");
});

it.each(["early", "0.3", "1.0"])("an A2A client hides the key that an agent repeats (%s)", async (protocol) => {
  const server = await httpServer((request, response, body) => {
    const error = { code: -32603, message: `Cannot POST ${request.url}` };
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ jsonrpc: "2.0", id: JSON.parse(body).id, error }));
  });
  const client = await clientFor(await testMesh(), { url: `${server.url}/a2a${QUERY}`, protocol });
  const error = await thrownBy(() => client.send("hi"));
  expect(error).toContain("key=***");
  expect(error).not.toContain("hush");
});

it.each([
  [
    "REDIS_URL",
    () => readTracingConfig({ MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "1", REDIS_URL: "redis://me:1#hush@a" }),
  ],
  ["HTTP_PROXY", () => proxiesFor("http://shop", { HTTP_PROXY: "http://me:hush#@proxy" })],
  ["HTTPS_PROXY", () => proxiesFor("http://shop", { https_proxy: "http://me:1/hush@proxy" })],
  ["The registry", () => checkUrl("http://me:/hush@registry", "The registry")],
])("%s is refused when a password would pass for its address", async (name, read) => {
  const error = await thrownBy(read);
  expect(error).toContain(name);
  expect(error).not.toContain("hush");
});

it("a proxy that refuses its password is reported without it", async () => {
  const proxy = await httpServer((_request, response) => response.writeHead(407).end());
  const client = new HttpClient({ env: { HTTP_PROXY: proxy.url.replace("//", "//me:hush@") } });
  onTestFinished(() => client.close());
  const ask = () =>
    client.request({ origin: "http://shop.invalid" }, { method: "GET", path: "/" }, { timeoutMs: 5000 });
  expect(await thrownBy(ask)).not.toContain("hush");
});

it("listings get the public prefix without its credentials", () => {
  expect(readPublicPrefix({ MCP_MESH_PUBLIC_URL_PREFIX: "https://me:hush@shop/@a" })).toBe("https://shop/@a");
});

it("an agent's log has no password of a URL that it prints", async () => {
  const source = `console.log(process.env.REDIS_URL, "postgres://me:hush@db");\n${agentFile("a")}`;
  const cli = await workspace({ "a.ts": source }, { env: { REDIS_URL: "redis://cache?password=hush" } });
  await cli.run("start", "a.ts", "-d");
  expect((await cli.run("logs", "a")).stdout).toContain("redis://cache?password=*** postgres://me:***@db");
});
