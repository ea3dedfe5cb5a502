import { resultOf } from "../net/answers.js";
import type { ServerDescription } from "../net/mcp/handshake.js";
import type { Redact } from "../protocol/addresses.js";
import { Refusal } from "../protocol/call-errors.js";
import { LOG_MESSAGE } from "../protocol/end-client.js";
import { messageOf } from "../protocol/errors.js";
import { RelayedError, RpcError } from "../protocol/failures.js";
import { asText, isObject, type JsonObject } from "../protocol/json.js";
import { type Notification, RPC_CODE } from "../protocol/json-rpc.js";
import type { McpExtras } from "../protocol/registration.js";
import { type CallResult, WholeResult } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";
import { readAgentConfig } from "../runtime/config.js";
import type { HealthReport } from "../runtime/membership/health-check.js";
import { contextForOutsider } from "../runtime/observing/propagation.js";
import { GATEWAY_SERVER_NAME, Relay, relayedFieldsOf } from "../runtime/offerings/relay.js";
import {
  RELAYED_METHODS,
  type RelayedMethod,
  RelayedServer,
  type ServerBehind,
} from "../runtime/offerings/relayed-server.js";
import { Runtime } from "../runtime/runtime.js";
import type { Env } from "../system/env.js";
import { sleep } from "../system/waiting.js";
import { AdoptedTools, kwargsOf } from "./adopted-tools.js";
import type { Session } from "./session.js";
import type { BridgeSpec } from "./spec.js";
import { Upstream } from "./upstream.js";

const PING_SECONDS = 5;
const TOOLS_CHANGED = "notifications/tools/list_changed";
const EXTRAS = ["resources", "prompts", "completions", "logging"];
const MAX_LOGGED_LENGTH = 2000;

/**
 * Makes an existing MCP server a member of the mesh. Each of its tools is a capability of the same name, and all else
 * that it serves is relayed.
 */
export class Bridge implements ServerBehind {
  readonly runtime: Runtime;
  readonly #upstream: Upstream;
  readonly #tools: AdoptedTools;
  readonly #relayed: RelayedServer;
  readonly #isStdio: boolean;
  readonly #subscribed = new Set<string>();
  readonly #stopped = new AbortController();
  /** Undefined until the server has been adopted. */
  #server: ServerDescription | undefined;

  /** `onExit` is called if a stdio server ends by itself. Nothing works after that, so the process should end too. */
  constructor(spec: BridgeSpec, env: Env, onExit: () => void) {
    const { server, tools = {}, tags = [], allow } = spec;
    this.#isStdio = "command" in server;
    const health = this.#isStdio ? {} : { healthCheck: () => this.#check(), healthCheckTtl: PING_SECONDS };
    const description = `An existing MCP server, over ${this.#isStdio ? "stdio" : "HTTP"}`;
    const config = readAgentConfig({ name: "mcp-server", description, ...health }, env);
    const runtime = new Runtime(config);
    const allTags = [...new Set([config.name, ...tags])];
    this.runtime = runtime;
    this.#upstream = new Upstream(spec, config, runtime.log, {
      onExit,
      onSession: (session) => this.#onSession(session),
      announce: (notification) => this.#announce(notification),
      keep: (notification) => this.#keep(notification),
    });
    runtime.onStop(() => this.#upstream.close());

    const relay = new Relay({
      catalog: runtime.catalog,
      add: (definition) => runtime.add("tool", definition),
      forward: (name, args, call) => this.#callTool(name, args, call),
      optionsOf: (tool) => ({ tags: allTags, allow, kwargs: kwargsOf(tool) }),
    });
    this.#tools = new AdoptedTools(this.#upstream, relay, tools, runtime.log);
    this.#relayed = new RelayedServer(this, config.name, allow);
    runtime.catalog.relayed = this.#relayed;
    runtime.contribute((registration) => {
      registration.mcp_extras = config.capabilities ? undefined : this.#extras(allTags);
    });
  }

  get instructions(): string | undefined {
    return this.#server?.instructions;
  }

  /** Joins the mesh only once the server has listed its tools. */
  async start(): Promise<void> {
    const { log, lifecycle } = this.runtime;
    try {
      log.info(`Connecting to the MCP server ${this.#upstream.label}`);
      await this.#adoptWhenNotBusy();
      await lifecycle.start();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  stop(): Promise<void> {
    this.#stopped.abort();
    // A stdio server gets the stop signal when we do, so calls that are still on their way should go elsewhere.
    if (this.#isStdio) {
      this.runtime.inbound.admission.close();
    }
    return this.runtime.lifecycle.stop();
  }

  async request(method: RelayedMethod, params: JsonObject, call: Call): Promise<JsonObject> {
    const { capability, nothing } = RELAYED_METHODS[method];
    // Completion is older than its capability.
    if (this.#server && (this.#server.capabilities[capability] || capability === "completions")) {
      const sent = { ...params, _meta: metaOf(call) };
      return this.#upstream.ask(method, (session) => session.request(method, sent, { call }), call);
    }
    if (!nothing) {
      throw new RpcError({ code: RPC_CODE.methodNotFound, message: `The server has no ${capability}.` });
    }
    return nothing;
  }

  async subscribe(uri: string): Promise<void> {
    await this.#upstream.ask("resources/subscribe", (session) => session.subscribe(uri));
    this.#subscribed.add(uri);
  }

  unsubscribe(uri: string): void {
    this.#subscribed.delete(uri);
    this.#upstream.ask("resources/unsubscribe", (session) => session.unsubscribe(uri)).catch(() => {});
  }

  async #adoptWhenNotBusy(): Promise<void> {
    for (;;) {
      try {
        return await this.#adopt();
      } catch (error) {
        if (!(error instanceof Refusal) || error.retryAfter === undefined) {
          throw error;
        }
        this.runtime.log.warn(error.message);
        await sleep(Math.max(error.retryAfter, 1) * 1000, this.#stopped.signal);
        this.#stopped.signal.throwIfAborted();
      }
    }
  }

  async #adopt(): Promise<void> {
    const { log, catalog } = this.runtime;
    const { label } = this.#upstream;
    const server = await this.#upstream.ask("The handshake", async (session) => session.server);
    // A client's file may list the gateway too. It would offer our tools again, and we those, without end.
    if (server.name === GATEWAY_SERVER_NAME) {
      log.warn(`${label} is a meshctl gateway, whose tools are not taken back into a mesh`);
      return;
    }
    this.#server = server;
    await this.#tools.list();
    if (catalog.all.length === 0 && !server.capabilities.resources && !server.capabilities.prompts) {
      log.warn(`${label} has no tools`);
    }
  }

  #extras(tags: string[]): McpExtras | undefined {
    const { capabilities = {}, instructions } = this.#server ?? {};
    const serves = EXTRAS.filter((name) => capabilities[name]);
    return serves.length > 0 || instructions ? { serves, instructions, tags } : undefined;
  }

  async #callTool(name: string, args: JsonObject, call: Call): Promise<WholeResult> {
    const params = { ...relayedFieldsOf(call).fields, name, arguments: args, _meta: metaOf(call) };
    const relayed = { call, inputSchema: this.runtime.catalog.get(name)?.definition.listed?.inputSchema };
    const send = (session: Session): Promise<JsonObject> => session.request("tools/call", params, relayed);
    const result = resultOf(await this.#upstream.ask(`The call to "${name}"`, send, call));
    if (!result.isError) {
      return new WholeResult(result);
    }
    throw new RelayedError(redactStrings(result, this.#upstream.redact) as CallResult);
  }

  /** Keeps the bridge out of the mesh while a server over HTTP is away. */
  async #check(): Promise<HealthReport> {
    try {
      await this.#upstream.ping();
    } catch (error) {
      const hint = error instanceof Refusal && error.hint ? ` ${error.hint}` : "";
      return { status: "unhealthy", errors: [messageOf(error) + hint] };
    }
    if (this.#server && this.#tools.isStale) {
      this.#tools.refresh();
    }
    return { status: "healthy" };
  }

  /** The server may have been replaced by another version, and it has lost the subscriptions. */
  #onSession(session: Session): void {
    if (!this.#server) {
      return;
    }
    this.#server = session.server;
    this.runtime.lifecycle.registerAgain();
    this.#tools.refresh();
    for (const list of ["resources", "prompts"].filter((name) => session.server.capabilities[name])) {
      this.#relayed.announce({ method: `notifications/${list}/list_changed` });
    }
    for (const uri of this.#subscribed) {
      session.subscribe(uri).catch(() => {});
    }
  }

  #announce(notification: Notification): void {
    if (!this.#server) {
      this.#keep(notification);
    } else if (notification.method === TOOLS_CHANGED) {
      this.#tools.refresh();
    } else if (notification.method.startsWith("notifications/")) {
      this.#relayed.announce(notification);
    }
  }

  #keep({ method, params }: Notification): void {
    if (method === LOG_MESSAGE) {
      const text = this.#upstream.redact(asText(params?.data)).slice(0, MAX_LOGGED_LENGTH);
      this.runtime.log.debug(`${this.#upstream.label} logs: ${text}`);
    }
  }
}

/** The caller's own `_meta`, with the trace context that a server outside the mesh may have. */
function metaOf(call: Call): JsonObject | undefined {
  const meta = { ...relayedFieldsOf(call).meta, ...contextForOutsider(call) };
  return Object.keys(meta).length > 0 ? meta : undefined;
}

function redactStrings(value: unknown, redact: Redact): unknown {
  if (Array.isArray(value)) {
    return value.map((item) => redactStrings(item, redact));
  }
  if (!isObject(value)) {
    return typeof value === "string" ? redact(value) : value;
  }
  // A block's `type` is MCP's own word, whatever the URL's query holds.
  const redacted = Object.entries(value).map(([key, each]) => [
    key,
    key === "type" ? each : redactStrings(each, redact),
  ]);
  return Object.fromEntries(redacted);
}
