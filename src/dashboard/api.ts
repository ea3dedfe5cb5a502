import { randomBytes } from "node:crypto";
import type { HttpBindings } from "@hono/node-server";
import { Hono } from "hono";
import { parseArguments } from "../call/arguments.js";
import { callTool } from "../call/call.js";
import type { RegistryClient } from "../net/registry-client.js";
import { bodyTooLarge, readBody } from "../net/server.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { writeJson } from "../protocol/exact-json.js";
import { formatSelector, whyUnresolved } from "../protocol/explanation.js";
import { type MeshEvent, toolsOf } from "../protocol/listing.js";
import { explainNeeds, fetchGraph } from "../query/explain.js";
import { inputSchemaOf } from "../query/schemas.js";

const CALL_TIMEOUT_MS = 60_000;
const EVENTS_SHOWN = "30";
/** The registry's other routes under /trace are not ids. */
const TRACE_ID = /^(?!(list|search|stats|status)$)[\w-]{1,64}$/;

/** What the page may ask of the mesh. Each route names its own path at the registry, so none is an open relay. */
export function createApi(registry: RegistryClient, maxBytes: number): Hono<{ Bindings: HttpBindings }> {
  const api = new Hono<{ Bindings: HttpBindings }>();

  api.get("/mesh", async (c) => {
    const [{ nodes }, agents, { events }] = await Promise.all([
      fetchGraph(registry),
      registry.agents(),
      registry.get<{ events: MeshEvent[] }>("/events", { limit: EVENTS_SHOWN }),
    ]);
    return c.json({ registry: registry.url, nodes, agents, events });
  });

  api.get("/needs", async (c) => {
    const { needs } = await explainNeeds(registry, { agent_id: c.req.query("agent") ?? "" });
    return c.json(
      needs.map((need) => ({
        ...need,
        selector: formatSelector(need.selector),
        problem: need.resolved ? undefined : whyUnresolved(need),
      })),
    );
  });

  api.get("/schema", async (c) => {
    const { agent = "", tool = "" } = c.req.query();
    const listed = (await registry.agents({ id_suffix: agent, schemas: "true" }))
      .flatMap(toolsOf)
      .find((each) => each.agentId === agent && each.tool.function_name === tool);
    if (!listed) {
      throw new MeshError(`${agent} has no tool "${tool}".`, { code: "NOT_FOUND" });
    }
    return c.json((await inputSchemaOf(registry, listed)) ?? {});
  });

  api.post("/call", async (c) => {
    const { agent = "", tool = "" } = c.req.query();
    const body = await readBody(c.env.incoming, maxBytes);
    if (!body) {
      throw new MeshError(bodyTooLarge(maxBytes), { code: "INVALID_INPUT" });
    }
    const args = parseArguments(body.toString(), "The arguments");
    const trace_id = randomBytes(16).toString("hex");
    const began = performance.now();
    // A call that fails has a trace too, so its failure is an answer like any other.
    const outcome = await callTool(registry, {
      target: `${agent}:${tool}`,
      args,
      headers: { "x-trace-id": trace_id },
      timeoutMs: CALL_TIMEOUT_MS,
      maxBytes,
      namespace: "default",
    }).then(
      ({ result }) => ({ result }),
      (error) => ({ error: messageOf(error) }),
    );
    const answer = writeJson({ ...outcome, trace_id, duration_ms: performance.now() - began });
    return c.body(answer, 200, { "content-type": "application/json" });
  });

  api.get("/traces", async (c) => c.json(await registry.get<object>("/trace/search", c.req.query())));

  api.get("/traces/:id", async (c) => {
    const id = c.req.param("id");
    const response = TRACE_ID.test(id) ? await registry.send("GET", `/trace/${id}`) : undefined;
    if (response && response.status !== 404) {
      return c.json(registry.read<object>(response));
    }
    throw new MeshError(`The registry has no trace ${id}.`, {
      code: "NOT_FOUND",
      hint: "It may not have arrived yet, or have been dropped for its age.",
    });
  });

  return api;
}
