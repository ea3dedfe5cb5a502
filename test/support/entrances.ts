// Every way into an agent, behind one interface, so that one test can hold them all to a rule.
import express from "express";
import { Hono } from "hono";
import { onTestFinished } from "vitest";
import { Bridge } from "../../src/bridge/bridge.js";
import { mesh } from "../../src/index.js";
import { FAILURE_KEY } from "../../src/protocol/failures.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { encodeResult, errorResult, WholeResult } from "../../src/protocol/results.js";
import { inboundStep } from "../../src/runtime/middleware.js";
import { http, httpServer, MCP_HEADERS, toolCall } from "./basics.js";
import { testGateway } from "./gateway.js";
import { member, serveApp } from "./web.js";

const TOKEN = "0123456789abcdef";
/** The fast path leaves a request with any of the SDK's own keys to the SDK. */
const FOR_THE_SDK = { "io.modelcontextprotocol/note": "1" };

/** `{ status, value }`, or `{ status, failure }` with as much of a failure as the entrance tells. */
async function sendMcp(url, body, headers) {
  const { status, json, text } = await http(url, { body, headers: { ...MCP_HEADERS, ...headers } });
  const { result, error } = json ?? JSON.parse(text.match(/(?<=^data: ).+/gm).at(-1));
  if (error || result.isError) {
    return { status, failure: (error?.data ?? result?._meta)?.[FAILURE_KEY] ?? {} };
  }
  return { status, value: result.contents?.[0].text ?? decodeResult(result) };
}

const controls = (member) => ({
  use: (middleware) => member.use(middleware),
  inbound: member.runtime.inbound,
  stop: () => member.stop(),
});

/** A gateway and a bridge have no `use` of their own, and their values are whole results. */
const useOnRelay = (inbound) => (middleware) =>
  inbound.use(
    inboundStep(async (call, next) => {
      const value = await middleware(call, async () => decodeResult((await next()).result));
      return new WholeResult(encodeResult(value));
    }),
  );

function agentOverMcp(request) {
  return async (net, { handler, guarded, maxInFlight }) => {
    const agent = net.create({ name: "shop", maxInFlight, shutdownTimeout: 5 });
    const offering = { authRequired: guarded, execute: handler };
    await agent
      .addTool({ name: "t", ...offering })
      .addResource({ name: "r", uri: "shop://r", ...offering })
      .start();
    return { ...controls(agent), send: (headers) => sendMcp(`${agent.url}/mcp`, request, headers) };
  };
}

function webRoute(mount) {
  return async (net, { handler, maxInFlight }) => {
    const app = member(net, { maxInFlight, shutdownTimeout: 5 });
    const url = await serveApp(mount(handler));
    await app.start();
    const send = async (headers) => {
      const { status, json } = await http(url, { headers }).catch(() => ({ status: "cut", json: {} }));
      return status === 200 ? { status, value: json } : { status, failure: json };
    };
    return { ...controls(app), send };
  };
}

const describeThrown = ({ code, data, hint }) => ({ code, data, hint });

export const ENTRANCES = {
  "fast path": agentOverMcp(toolCall("t")),
  "SDK path": agentOverMcp(toolCall("t", {}, FOR_THE_SDK)),
  resource: agentOverMcp({ jsonrpc: "2.0", id: 1, method: "resources/read", params: { uri: "shop://r" } }),

  async local(net, { handler, guarded, maxInFlight }) {
    const agent = net.create({ name: "shop", maxInFlight, shutdownTimeout: 5 });
    const own = agent.addTool({ name: "t", authRequired: guarded, execute: handler }).dependency("t");
    await agent.start();
    const send = ({ "x-mesh-budget-ms": budget, ...headers } = {}) =>
      own({}, { headers, timeout: budget && budget / 1000 }).then(
        (value) => ({ status: 200, value }),
        (error) => ({ status: 200, failure: error.remote ?? { code: error.code } }),
      );
    return { ...controls(agent), send };
  },

  Express: webRoute((handler) =>
    express()
      .get(
        "/",
        mesh.route([], async (_request, response) => response.json(await handler()), { name: "t" }),
      )
      .use((error, _request, response, _next) => response.status(500).json(describeThrown(error))),
  ),
  Hono: webRoute((handler) =>
    new Hono()
      .get(
        "/",
        mesh.honoRoute([], async (c) => c.json(await handler()), { name: "t" }),
      )
      .onError((error, c) => c.json(describeThrown(error), 500)),
  ),

  async A2A(net, { handler, guarded, maxInFlight }) {
    const app = member(net, { maxInFlight, shutdownTimeout: 5 });
    const web = express();
    mesh.a2a.mount(web, { path: "/t", auth: guarded ? { token: TOKEN } : undefined }, () => handler());
    const url = `${await serveApp(web)}/t`;
    await app.start();
    const message = { messageId: "m", role: "ROLE_USER", parts: [{ text: "hi" }] };
    const body = { jsonrpc: "2.0", id: 1, method: "SendMessage", params: { message } };
    const send = async (headers) => {
      const { status, json } = await http(url, { body, headers: { ...MCP_HEADERS, "a2a-version": "1.0", ...headers } });
      const task = json.result?.task;
      if (task?.status.state === "TASK_STATE_COMPLETED") {
        return { status, value: task.artifacts[0].parts[0].text };
      }
      return { status, failure: task?.metadata[FAILURE_KEY] ?? {} };
    };
    return { ...controls(app), send };
  },

  async gateway(net, { handler, guarded, maxInFlight, env: more }) {
    await net.agent("shop", { name: "t", execute: handler });
    const env = { MCP_MESH_MAX_IN_FLIGHT: maxInFlight?.toString(), ...more };
    const { url, inbound, stop } = await testGateway(net, { token: guarded ? TOKEN : undefined, env });
    return { inbound, stop, use: useOnRelay(inbound), send: (headers) => sendMcp(url, toolCall("shop__t"), headers) };
  },

  async bridge(net, { handler, guarded, maxInFlight }) {
    const answers = {
      initialize: () => ({
        protocolVersion: "2025-06-18",
        capabilities: { tools: {} },
        serverInfo: { name: "s", version: "1" },
      }),
      ping: () => ({}),
      "tools/list": () => ({ tools: [{ name: "t", inputSchema: { type: "object" } }] }),
      "tools/call": () =>
        Promise.resolve()
          .then(handler)
          .then(encodeResult, (error) => errorResult(error.message)),
    };
    const server = await httpServer(async (_request, response, body) => {
      const { id, method } = body ? JSON.parse(body) : {};
      if (!answers[method]) {
        return response.writeHead(body ? 202 : 405).end();
      }
      const result = await answers[method]();
      response
        .writeHead(200, { "content-type": "application/json" })
        .end(JSON.stringify({ jsonrpc: "2.0", id, result }));
    });
    const env = {
      MCP_MESH_REGISTRY_URL: net.url,
      MCP_MESH_AGENT_NAME: "shop",
      MCP_MESH_MAX_IN_FLIGHT: maxInFlight?.toString(),
    };
    const spec = { server: { url: server.url, headers: {} }, allow: guarded ? ["nobody"] : undefined };
    const bridge = new Bridge(spec, env, () => {});
    onTestFinished(() => bridge.stop());
    await bridge.start();
    const { inbound, server: own } = bridge.runtime;
    return {
      inbound,
      stop: () => bridge.stop(),
      use: useOnRelay(inbound),
      send: (headers) => sendMcp(`${own.url}/mcp`, toolCall("t"), headers),
    };
  },
};
