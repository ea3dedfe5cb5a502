// Written against 0.1.0. It must type-check, as it is, against every later release.
import { serve } from "@hono/node-server";
import express from "express";
import { Hono } from "hono";
import {
  AccessDeniedError,
  getCurrentPropagatedHeaders,
  MaxIterationsError,
  type McpMeshTool,
  MeshError,
  mesh,
  meshExpress,
  UnavailableError,
  z,
} from "meshctl";
import { testAgent } from "meshctl/testing";

declare module "meshctl" {
  interface Capabilities {
    frozen_rate: { args: { from: string }; result: number };
  }
}

const agent = mesh({ name: "all", version: "1.0.0", httpPort: 0, autoRun: false, healthCheck: async () => true });

agent.addTool({
  name: "quote",
  parameters: z.object({ amount: z.number().default(1) }),
  idempotent: true,
  allow: ["partner/*"],
  dependencies: [{ capability: "frozen_rate", tags: ["+fast", ["a", "b"]], required: true, timeout: 5 }, "audit"],
  async execute({ amount }, rate, audit) {
    const { signal, progress, caller } = mesh.context();
    await progress(1, 2, caller?.name);
    await audit?.({ amount }, { signal, headers: getCurrentPropagatedHeaders() });
    return amount * (await rate({ from: "EUR" }));
  },
});
agent.addTool({
  name: "relay",
  dependencies: ["words"],
  async *execute(_args, words: McpMeshTool | null) {
    if (!words) throw new MeshError("No words.", { code: "NO_WORDS", hint: "Start a provider." });
    const session = await words.createSession();
    yield* words.stream({ first: await words.callWithSession(session, {}) });
    await words.closeSession(session);
  },
});
agent.addTool({
  name: "ask_peer",
  a2aConfig: { url: "http://127.0.0.1:9/agents/x", auth: { tokenEnv: "TOKEN" } },
  execute: async (_args, peer) => (await peer.send({ role: "user", parts: [{ type: "text", text: "Hi" }] })).artifactText,
});
agent.addResource({ name: "city", uri: "city://{name}", execute: ({ name }) => mesh.content(name.toUpperCase()) });
agent.addPrompt({ name: "hello", execute: () => [{ role: "user", content: "Hello" }] });
agent.addLlmProvider({ model: "openai/gpt-4o", tags: ["gpt"] });
agent.addLlmTool({
  name: "judge",
  parameters: z.object({ text: z.string() }),
  provider: { capability: "llm", tags: ["+gpt"] },
  filter: [{ tags: ["tools"] }],
  returns: z.object({ score: z.number() }),
  execute: async ({ text }, { llm }) => (await llm(text, { context: { strict: true } })).score + 1,
});
mesh({}, { name: "as-the-original" }).addTool(mesh.llmProvider({ model: "openai/gpt-4o" }));

const app = express();
meshExpress(app, { name: "web" });
app.get("/", mesh.route(["words"], (_request, response, [words]) => words && mesh.sseStream(response, words.stream())));
mesh.a2a.mount(app, { path: "/agents/x", dependencies: ["words"], auth: "bearer" }, ([words], message) => words?.({ message }));
serve(new Hono().get("/", mesh.honoRoute(["words"], async (c, [words]) => c.json(await words?.()))));

try {
  await (await testAgent(agent, { frozen_rate: () => 2, audit: null })).tool("quote")({ amount: 2 });
  await agent.start();
} catch (error) {
  const denied: UnavailableError | undefined = error instanceof AccessDeniedError ? error : undefined;
  console.log(denied?.code, error instanceof MaxIterationsError, agent.id, agent.url, agent.remove("relay"));
  await agent.stop();
}
