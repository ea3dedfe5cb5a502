import { join } from "node:path";
import { HttpClient } from "../../src/net/client.js";
import { RestAdapter } from "../../src/openapi/adapter.js";
import { ArgumentChecker } from "../../src/openapi/arguments.js";
import { loadDescription } from "../../src/openapi/description.js";
import { buildRequest } from "../../src/openapi/request.js";
import { toolsOf } from "../../src/openapi/tools.js";
import { afterwards, httpServer, tempFolder } from "../support/basics.js";

export const json = (schema) => ({ content: { "application/json": { schema } } });
export const described = (paths, more = {}) => ({
  openapi: "3.0.3",
  servers: [{ url: "https://api.example.com/v1" }],
  paths,
  ...more,
});

function saved(document, files = {}) {
  const text = typeof document === "string" ? document : JSON.stringify(document);
  return join(tempFolder({ "api.json": text, ...files }), "api.json");
}

/** A description's tools, and the request that a call to each would make. `spec` may be a function of the file's path. */
export async function load(document, spec = {}, files = {}) {
  const source = saved(document, files);
  const whole = { source, ...(typeof spec === "function" ? spec(source) : spec) };
  const http = new HttpClient();
  afterwards(() => http.close());
  const warnings = [];
  const tools = toolsOf(await loadDescription(whole, http), whole, (warning) => warnings.push(warning));
  const checker = new ArgumentChecker();
  const request = (args = {}, name = tools[0].listed.name) => {
    const { endpoint } = tools.find(({ listed }) => listed.name === name);
    return buildRequest(endpoint, checker.check(endpoint, args));
  };
  return { tools: tools.map(({ listed }) => listed), names: tools.map(({ listed }) => listed.name), warnings, request };
}

/** A stand-in for an API that records what it is sent, and an adapter for it in this mesh. */
export async function adapt(mesh, document, handle, spec = {}, env = {}) {
  const seen = [];
  const server = await httpServer((incoming, response, body) => {
    seen.push({ method: incoming.method, url: incoming.url, headers: incoming.headers, body });
    handle(incoming, response, body);
  });
  const adapter = new RestAdapter(
    { source: saved(document), baseUrl: server.url, ...spec },
    { MCP_MESH_REGISTRY_URL: mesh.url, MCP_MESH_SHUTDOWN_TIMEOUT: "1", ...env },
  );
  afterwards(() => adapter.stop());
  await adapter.start();
  return { seen, server, url: `http://127.0.0.1:${adapter.runtime.server.port}` };
}

export function answer(response, status, body, headers = {}) {
  const text = typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  response.writeHead(status, { "content-type": "application/json", ...headers }).end(text);
}
