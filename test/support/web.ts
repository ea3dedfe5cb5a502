import { once } from "node:events";
import { AgentCard, Message, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from "@a2a-js/sdk";
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from "@a2a-js/sdk/server";
import { jsonRpcHandler, restHandler, UserBuilder } from "@a2a-js/sdk/server/express";
import { serve } from "@hono/node-server";
import express from "express";
import express4 from "express4";
import { Hono } from "hono";
import { onTestFinished } from "vitest";
import { mesh } from "../../src/index.js";
import { gate } from "./basics.js";
import { call } from "./mesh.js";

export const FRAMEWORKS = { "Express 5": express, "Express 4": express4, Hono: () => new Hono() };

/** Serves an Express or Hono app for the length of the test, and returns its URL. */
export async function serveApp(app) {
  const server = app.fetch ? serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 }) : app.listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/** The member that the routes which follow belong to. */
export function member(net, options = {}) {
  const app = mesh.app({ name: "shop", registryUrl: net.url, shutdownTimeout: 1, ...options });
  onTestFinished(() => app.stop());
  return app;
}

/** The client that a tool with this `a2aConfig` is injected with. */
export async function clientFor(net, a2aConfig) {
  let injected: unknown;
  const execute = (_args, client) => {
    injected = client;
  };
  await call(await net.agent("bridge", { name: "grab", a2aConfig, execute }), "grab");
  return injected;
}

export async function collect(events) {
  const all = [];
  for await (const event of events) {
    all.push(event);
  }
  return all;
}

/** Two artifacts whose chunks arrive in turns. */
const PIECES = [
  { artifact: { artifactId: "a", parts: [{ text: "one " }] } },
  { artifact: { artifactId: "b", parts: [{ text: "table" }] } },
  { artifact: { artifactId: "a", parts: [{ text: "sentence" }] }, append: true },
  { artifact: { artifactId: "b", parts: [{ data: { n: 1 } }, { url: "urn:map" }] }, append: true },
  { artifact: { artifactId: "b", parts: [{ data: { n: 2 } }] }, append: true },
];

/**
 * The SDK's own server, speaking one version. It echoes, and obeys the texts "fail", "hang", "ask", "reply", "status"
 * and "pieces".
 */
export async function officialServer(version, { binding = "JSONRPC", streaming = true } = {}) {
  const app = express();
  const origin = await serveApp(app);
  const url = `${origin}/rpc`;
  const seen = { requests: [], started: [], cancelled: [] };
  const running = new Map();
  const status = (about, state, message = undefined) =>
    AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ ...about, status: { state, message } }));
  const executor = {
    async execute({ taskId, contextId, userMessage, task }, bus) {
      const about = { taskId, contextId };
      const text = userMessage.parts[0].content.value;
      if (text === "reply") {
        const message = { messageId: "m", contextId, role: "ROLE_AGENT", parts: [{ text: "no task" }] };
        return bus.publish(AgentEvent.message(Message.fromJSON(message)));
      }
      bus.publish(
        AgentEvent.task(task ?? Task.fromJSON({ id: taskId, contextId, status: { state: "TASK_STATE_WORKING" } })),
      );
      if (text === "hang") {
        seen.started.push(taskId);
        return running.set(taskId, { about, ended: gate() }).get(taskId).ended;
      }
      if (text === "ask") {
        return bus.publish(status(about, "TASK_STATE_INPUT_REQUIRED"));
      }
      if (text === "fail") {
        return bus.publish(status(about, "TASK_STATE_FAILED"));
      }
      if (text === "status") {
        const message = { messageId: "m", role: "ROLE_AGENT", parts: [{ text: "no artifact" }] };
        return bus.publish(status(about, "TASK_STATE_COMPLETED", message));
      }
      const echo = { artifact: { artifactId: "a", parts: [{ text: `echo ${text}` }] } };
      for (const update of text === "pieces" ? PIECES : [echo]) {
        bus.publish(AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({ ...about, ...update })));
      }
      bus.publish(status(about, "TASK_STATE_COMPLETED"));
    },
    async cancelTask(taskId, bus) {
      seen.cancelled.push(taskId);
      bus.publish(status(running.get(taskId).about, "TASK_STATE_CANCELED"));
      running.get(taskId).ended.open();
    },
  };

  const shared = { name: "official", version: "1", capabilities: { streaming }, skills: [{ id: "echo" }] };
  const modern = { ...shared, supportedInterfaces: [{ url, protocolBinding: binding, protocolVersion: version }] };
  const legacy = { ...shared, url, protocolVersion: "0.3.0", preferredTransport: binding };
  const requestHandler = new DefaultRequestHandler(AgentCard.fromJSON(modern), new InMemoryTaskStore(), executor);
  const options = {
    requestHandler,
    userBuilder: UserBuilder.noAuthentication,
    legacyCompat: { enabled: version === "0.3" },
  };
  app.get("/.well-known/agent-card.json", (_request, response) => response.json(version === "0.3" ? legacy : modern));
  app.use("/rpc", (request, response, next) => {
    response.on("close", () => seen.requests.push(request.body?.method));
    next();
  });
  app.use("/rpc", binding === "JSONRPC" ? jsonRpcHandler(options) : restHandler(options));
  return { origin, url, ...seen };
}
