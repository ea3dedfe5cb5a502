import { expect, onTestFinished } from "vitest";
import { mesh } from "../../src/index.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { startRegistry } from "../../src/registry/server.js";
import { createLogger } from "../../src/system/log.js";
import { freePort, http, httpServer, MCP_HEADERS, tempFolder, toolCall } from "./basics.js";

/** A registry and agents in the test's own process, talking over real sockets. */
export async function testMesh(registryEnv = {}) {
  const env = { MCP_MESH_HOME: tempFolder(), PORT: String(await freePort()), ...registryEnv };
  let registry = await startRegistry(env, createLogger("info"));
  const { url } = registry;
  const agents = [];
  onTestFinished(async () => {
    await Promise.all(agents.map((agent) => agent.stop()));
    await registry?.stop();
  });

  const self = {
    url,
    env,
    async stopRegistry() {
      await registry.stop();
      registry = undefined;
    },
    async startRegistry(change = {}) {
      registry = await startRegistry({ ...env, ...change }, createLogger("info"));
    },

    /** An agent that has yet to be started. */
    create(options) {
      const given = typeof options === "string" ? { name: options } : options;
      agents.push(mesh({ registryUrl: url, autoRun: false, shutdownTimeout: 1, ...given }));
      return agents.at(-1);
    },
    async agent(options, ...tools) {
      const agent = self.create(options);
      for (const tool of tools) {
        agent.addTool(tool);
      }
      await agent.start();
      return agent;
    },

    /** The proxy that a consumer of this dependency is injected with. It must have a provider already. */
    async proxy(dependency, options = {}) {
      let injected: unknown;
      const grab = (_args, proxy) => {
        injected = proxy;
      };
      const consumer = await self.agent(
        { name: "consumer", ...options },
        { name: "grab", dependencies: [dependency], execute: grab },
      );
      await call(consumer, "grab");
      expect(injected).toBeTypeOf("function");
      return injected;
    },

    /** Registers an agent that exists only in the registry. */
    async register(id, tools = [], more = {}) {
      const body = { agent_id: id, http_host: "127.0.0.1", http_port: 9, tools, ...more };
      return (await http(`${url}/heartbeat`, { body })).json;
    },

    /** A provider whose answers the test writes itself. */
    async fake(id, tool, handle) {
      const requests = [];
      const server = await httpServer((request, response, body) => {
        if (request.url !== "/mcp") {
          return response.end();
        }
        requests.push({ headers: request.headers, body: JSON.parse(body) });
        const reply = (result) => response.end(JSON.stringify({ jsonrpc: "2.0", id: 1, result }));
        handle({ request, response, reply, count: requests.length });
      });
      await self.register(id, [{ function_name: tool.capability, ...tool }], { http_port: server.port });
      return { ...server, requests };
    },

    async listed(query = "") {
      return (await http(`${url}/agents${query}`)).json.agents;
    },
  };
  return self;
}

/** The whole MCP result of a call to an agent. */
export async function rawCall(agent, name, args = {}, headers = {}) {
  const response = await http(`${agent.url}/mcp`, {
    body: toolCall(name, args),
    headers: { ...MCP_HEADERS, ...headers },
  });
  // MCP Mesh's agents answer with an event stream.
  const json =
    response.json ??
    JSON.parse(
      response.text
        .match(/^data: .*/gm)
        .at(-1)
        .slice("data: ".length),
    );
  if (json.error) {
    throw new Error(json.error.message);
  }
  return json.result;
}

export async function call(agent, name, args = {}, headers = {}) {
  return decodeResult(await rawCall(agent, name, args, headers));
}

export const text = (value) => ({ content: [{ type: "text", text: value }] });
