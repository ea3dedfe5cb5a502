import { randomUUID } from "node:crypto";
import { type AgentCard, parseSseStream, type SendMessageRequest } from "@a2a-js/sdk";
import { JsonRpcTransportFactory, RestTransportFactory, type Transport } from "@a2a-js/sdk/client";
import { LRUCache } from "lru-cache";
import type * as z from "zod";
import { describeIssues, parseOptionsFor } from "../../../protocol/issues.js";
import { asText, isObject, type JsonObject, readJson } from "../../../protocol/json.js";
import { atMost } from "../../../system/caches.js";
import { eventsSchema, taskSchema } from "../early.js";
import type { A2AMessage, A2ATask, TaskEvent } from "../model.js";
import { readEvents, readTask, writeMessage } from "../standard.js";
import { MAX_STREAMED_ARTIFACTS } from "./answers.js";
import type { Endpoint } from "./card.js";

/** The requests of one version of the protocol. `named` is told the task's id if that is known before the answer. */
export interface Dialect {
  send(message: A2AMessage, signal: AbortSignal, named: (taskId: string) => void): Promise<A2ATask>;
  stream(message: A2AMessage, signal: AbortSignal, named: (taskId: string) => void): AsyncIterable<TaskEvent>;
  get(taskId: string, signal: AbortSignal): Promise<A2ATask>;
  cancel(taskId: string, signal: AbortSignal): Promise<A2ATask>;
}

export async function openDialect(endpoint: Endpoint, fetchImpl: typeof fetch, metadata: JsonObject): Promise<Dialect> {
  const { protocol, binding, url, tenant } = endpoint;
  if (protocol === "early") {
    return earlyDialect(url, fetchImpl, metadata);
  }
  const Factory = binding === "JSONRPC" ? JsonRpcTransportFactory : RestTransportFactory;
  // A factory reads no more of a card than the version that it gives for this address.
  const card = {
    supportedInterfaces: [{ url: url.href, protocolBinding: binding, protocolVersion: protocol, tenant }],
  };
  const transport = await new Factory({ fetchImpl, legacyCompat: { enabled: true } }).create(
    url.href,
    card as AgentCard,
  );
  const dialect = standardDialect(transport, endpoint, metadata);
  if (protocol === "0.3" && binding === "HTTP+JSON") {
    return { ...dialect, stream: (...sending) => restoreAppend(dialect.stream(...sending)) };
  }
  return dialect;
}

/** The SDK drops `append` from this binding's events. Taking each later chunk for a continuation loses no text. */
async function* restoreAppend(events: AsyncIterable<TaskEvent>): AsyncGenerator<TaskEvent> {
  const begun = new LRUCache<string, true>(atMost(MAX_STREAMED_ARTIFACTS));
  for await (const event of events) {
    if (event.kind === "status") {
      yield event;
      continue;
    }
    const { artifactId } = event.artifact;
    const append = event.append || begun.has(artifactId);
    begun.set(artifactId, true);
    yield { ...event, append };
  }
}

function standardDialect(transport: Transport, { protocol, tenant }: Endpoint, metadata: JsonObject): Dialect {
  const options = (signal: AbortSignal) => ({ signal, serviceParameters: { "A2A-Version": protocol } });
  const request = (message: A2AMessage): SendMessageRequest => ({
    tenant,
    message: writeMessage(message),
    // For a new task the request does not block, because we need the task's id in order to cancel it. For a known
    // task it blocks, or the agent might return at once with the task still asking for this input.
    configuration: {
      returnImmediately: !message.taskId,
      acceptedOutputModes: [],
      taskPushNotificationConfig: undefined,
    },
    metadata,
  });
  return {
    async send(message, signal, named) {
      if (message.taskId) {
        named(message.taskId);
      }
      return readTask(await transport.sendMessage(request(message), options(signal)));
    },
    async *stream(message, signal) {
      // When we answer a task's question, the first event repeats its old state. It is held back unless it is the last.
      let held: TaskEvent[] = [];
      let count = 0;
      for await (const event of transport.sendMessageStream(request(message), options(signal))) {
        const stale = count++ === 0 && message.taskId !== undefined && event.payload?.$case === "task";
        held = stale ? readEvents(event) : [];
        if (!stale) {
          yield* readEvents(event);
        }
      }
      yield* held;
    },
    get: async (id, signal) => readTask(await transport.getTask({ tenant, id }, options(signal))),
    cancel: async (id, signal) =>
      readTask(await transport.cancelTask({ tenant, id, metadata: undefined }, options(signal))),
  };
}

function earlyDialect(url: URL, post: typeof fetch, metadata: JsonObject): Dialect {
  const request = (method: string, params: JsonObject, signal: AbortSignal): Promise<Response> => {
    const headers = { "content-type": "application/json", accept: "application/json, text/event-stream" };
    return post(url, {
      method: "POST",
      headers,
      signal,
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    });
  };
  const ask = async (method: string, params: JsonObject, signal: AbortSignal): Promise<A2ATask> => {
    const response = await request(method, params, signal);
    return resultOf(taskSchema, await response.text(), response.status);
  };
  const start = ({ taskId, contextId, ...message }: A2AMessage, named: (taskId: string) => void): JsonObject => {
    const id = taskId ?? randomUUID();
    named(id);
    return { id, sessionId: contextId, message, metadata };
  };
  return {
    send: (message, signal, named) => ask("tasks/send", start(message, named), signal),
    async *stream(message, signal, named) {
      const response = await request("tasks/sendSubscribe", start(message, named), signal);
      const { status, headers } = response;
      if (!headers.get("content-type")?.startsWith("text/event-stream")) {
        yield* resultOf(eventsSchema, await response.text(), status);
        return;
      }
      for await (const { data } of parseSseStream(response)) {
        yield* resultOf(eventsSchema, data, status);
      }
    },
    get: (id, signal) => ask("tasks/get", { id }, signal),
    cancel: (id, signal) => ask("tasks/cancel", { id }, signal),
  };
}

function resultOf<T>(schema: z.ZodType<T>, text: string, status: number): T {
  const { value: answer, excess } = readJson(text);
  if (excess) {
    throw new Error(`its answer ${excess}`);
  }
  if (!isObject(answer) || !(isObject(answer.error) || "result" in answer)) {
    throw new Error(`its answer (HTTP ${status}) is not JSON-RPC`);
  }
  if (isObject(answer.error)) {
    throw new Error(`${asText(answer.error.message)} (code ${asText(answer.error.code)})`);
  }
  const result = schema.safeParse(answer.result, parseOptionsFor(answer.result));
  if (result.success) {
    return result.data;
  }
  throw new Error(`its answer is not valid: ${describeIssues(result.error.issues)}`);
}
