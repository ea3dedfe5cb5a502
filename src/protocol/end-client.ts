// The MCP client at the start of a chain of calls, and how agents tell each other of it.
import { isObject, type JsonObject } from "./json.js";
import type { Notification } from "./json-rpc.js";
import { LIMITS } from "./limits.js";

export const LOG_LEVELS = ["debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"] as const;
export const LOG_MESSAGE = "notifications/message";

export type McpLogLevel = (typeof LOG_LEVELS)[number];

/** A request that a server makes of its client: for its user's input, its model's answer, or its roots. */
export interface Question {
  method: string;
  params?: JsonObject;
  /** Its name among the input requests of MCP 2026-07-28. */
  key?: string;
}

export interface ClientDescription {
  /** The same for all calls of one session. It is no secret, and gives no right. */
  id: string;
  /** What it has declared of `elicitation`, `sampling` and `roots`. */
  capabilities: JsonObject;
  /** Left out if it takes no log messages. */
  logLevel?: McpLogLevel;
  /** How often it has said that its roots have changed. */
  rootsVersion?: number;
  /** It speaks MCP 2026-07-28, so a server that can is spoken to in that too. */
  modern?: boolean;
}

/** Whoever answers a call's questions and reads its log messages, however many hops away that is. */
export interface EndClient {
  readonly description: ClientDescription;
  /** Rejects with an RpcError if the client refuses, or cannot be asked this. Aborting withdraws the question. */
  ask(question: Question, signal: AbortSignal): Promise<JsonObject>;
  /** Resolves when the client can take more, and never rejects. */
  notify(notification: Notification): Promise<void>;
}

/** The key of a ClientDescription in a request's `_meta`. Only a caller that sends one gets the notifications below. */
export const CLIENT_KEY = "meshctl/client";
/** A Question with an `id`. The caller posts its answer to `/mcp`, as a JSON-RPC response with that id. */
export const QUESTION = "notifications/meshctl/question";
/** The question with this `id` needs no answer any more. */
export const QUESTION_WITHDRAWN = "notifications/meshctl/withdrawn";

const CAPABILITY_FOR = new Map([
  ["elicitation/create", "elicitation"],
  ["sampling/createMessage", "sampling"],
  ["roots/list", "roots"],
]);

export function isQuestion(method: unknown): method is string {
  return typeof method === "string" && CAPABILITY_FOR.has(method);
}

/** Those of a client's capabilities that questions need. Of each, only the names of its features are kept. */
export function askableIn(declared: unknown): JsonObject {
  const askable: JsonObject = {};
  for (const name of CAPABILITY_FOR.values()) {
    const features = isObject(declared) ? declared[name] : undefined;
    if (isObject(features)) {
      const known = ["form", "url", "tools", "context"].filter((feature) => features[feature]);
      askable[name] = Object.fromEntries(known.map((feature) => [feature, {}]));
    }
  }
  return askable;
}

/** What a client would have to declare before it could be asked this. Undefined if it has. */
export function missingCapability({ method, params = {} }: Question, declared: JsonObject): JsonObject | undefined {
  const name = CAPABILITY_FOR.get(method) ?? method;
  const features = declared[name];
  const feature = featureFor(name, params);
  if (isObject(features)) {
    // A client of 2025-06-18 declares no modes, and means forms.
    const isImplied = feature === "form" && !features.url;
    if (feature === undefined || features[feature] || isImplied) {
      return undefined;
    }
  }
  return { [name]: feature ? { [feature]: {} } : {} };
}

function featureFor(capability: string, params: JsonObject): string | undefined {
  if (capability === "elicitation") {
    return params.mode === "url" ? "url" : "form";
  }
  return capability === "sampling" && (params.tools || params.toolChoice) ? "tools" : undefined;
}

/** Whether a client at this log level wants the notification. A level that MCP does not have counts as `info`. */
export function isWanted({ method, params }: Notification, lowest: McpLogLevel | undefined): boolean {
  if (method !== LOG_MESSAGE) {
    return true;
  }
  const level = isLogLevel(params?.level) ? params.level : "info";
  return lowest !== undefined && LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(lowest);
}

export function isLogLevel(value: unknown): value is McpLogLevel {
  return LOG_LEVELS.includes(value as McpLogLevel);
}

/** What a calling agent says of its end client in a request's `_meta`. */
export function readClientDescription(meta: unknown): ClientDescription | undefined {
  const sent = isObject(meta) ? meta[CLIENT_KEY] : undefined;
  if (!isObject(sent) || typeof sent.id !== "string") {
    return undefined;
  }
  return {
    id: sent.id.slice(0, LIMITS.nameLength),
    capabilities: askableIn(sent.capabilities),
    logLevel: isLogLevel(sent.logLevel) ? sent.logLevel : undefined,
    rootsVersion: typeof sent.rootsVersion === "number" ? sent.rootsVersion : undefined,
    modern: sent.modern === true || undefined,
  };
}

/** A notification outside any call that is for one client alone. Relays pass the address on, and the last takes it off. */
export function addressedTo(id: string, { method, params = {} }: Notification): Notification {
  return {
    method,
    params: { ...params, _meta: { ...(isObject(params._meta) && params._meta), [CLIENT_KEY]: { id } } },
  };
}

/** The notification as the client with this id gets it. Undefined if it is for another. */
export function deliveredTo(id: string, notification: Notification): Notification | undefined {
  const { _meta, ...params } = notification.params ?? {};
  const addressee = readClientDescription(_meta);
  if (!addressee) {
    return notification;
  }
  const { [CLIENT_KEY]: _, ...meta } = _meta as JsonObject;
  const kept = Object.keys(meta).length > 0 ? { ...params, _meta: meta } : params;
  return addressee.id === id ? { method: notification.method, params: kept } : undefined;
}
