import { ToolSchema } from "@modelcontextprotocol/sdk/types.js";
import { wasCutOff } from "../net/mcp-fetch.js";
import type { Redact } from "../protocol/addresses.js";
import { Refusal } from "../protocol/call-errors.js";
import { messageOf, OutcomeUnknownError, rootMessageOf, ToolError, UnavailableError } from "../protocol/errors.js";
import { RelayedError } from "../protocol/failures.js";
import { describeIssues } from "../protocol/issues.js";
import { asText, checkDepth, isObject, type JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { type CallResult, WholeResult } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";
import { readAgentConfig } from "../runtime/config.js";
import type { HealthReport } from "../runtime/membership/health-check.js";
import { GATEWAY_SERVER_NAME, type ListedTool, Relay } from "../runtime/offerings/relay.js";
import { Runtime } from "../runtime/runtime.js";
import type { Env } from "../system/env.js";
import type { BridgeSpec } from "./spec.js";
import { Upstream } from "./upstream.js";

const PING_SECONDS = 5;
/** A tool stands two levels down in a registration, and its annotations one further. */
const MAX_DEPTH = LIMITS.registrationDepth - 3;

/** Makes an existing MCP server a member of the mesh. Each of its tools is a capability of the same name. */
export class Bridge {
  readonly runtime: Runtime;
  readonly #upstream: Upstream;
  readonly #relay: Relay;
  readonly #isStdio: boolean;
  #listing: Promise<void> | undefined;
  #stale = true;
  #following = false;

  /** `onExit` is called if a stdio server ends by itself. Nothing works after that, so the process should end too. */
  constructor({ server, tags = [], allow }: BridgeSpec, env: Env, onExit: () => void) {
    this.#isStdio = "command" in server;
    const health = this.#isStdio ? {} : { healthCheck: () => this.#check(), healthCheckTtl: PING_SECONDS };
    const description = `An existing MCP server, over ${this.#isStdio ? "stdio" : "HTTP"}`;
    const config = readAgentConfig({ name: "mcp-server", description, ...health }, env);
    const runtime = new Runtime(config);
    this.runtime = runtime;
    this.#upstream = new Upstream(server, config, runtime.log, { onExit, onToolsChanged: () => this.#follow() });
    runtime.onStop(() => this.#upstream.close());
    this.#relay = new Relay({
      catalog: runtime.catalog,
      add: (definition) => runtime.add("tool", definition),
      forward: (name, args, call) => this.#forward(name, args, call),
      optionsOf: ({ annotations: hints }) => ({
        tags: [...new Set([config.name, ...tags])],
        allow,
        // Not the option of that name, which would add to the server's annotations.
        kwargs: hints?.readOnlyHint || hints?.idempotentHint ? { idempotent: true } : undefined,
      }),
    });
  }

  /** Joins the mesh only once the server has listed its tools. */
  async start(): Promise<void> {
    const { log, catalog } = this.runtime;
    const { label } = this.#upstream;
    try {
      log.info(`Connecting to the MCP server ${label}`);
      const { client } = await this.#upstream.connect();
      // A client's file may list the gateway too. It would offer our tools again, and we those, without end.
      if (client.getServerVersion()?.name === GATEWAY_SERVER_NAME) {
        log.warn(`${label} is a meshctl gateway, whose tools are not taken back into a mesh`);
      } else {
        await this.#list();
        this.#following = true;
        if (catalog.all.length === 0) {
          log.warn(`${label} has no tools`);
        }
      }
      await this.runtime.lifecycle.start();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  stop(): Promise<void> {
    // A stdio server gets the stop signal when we do, so calls that are still on their way should go elsewhere.
    if (this.#isStdio) {
      this.runtime.inbound.admission.close();
    }
    return this.runtime.lifecycle.stop();
  }

  async #forward(name: string, args: JsonObject, call: Call): Promise<WholeResult> {
    let result: CallResult;
    try {
      result = await this.#upstream.ask((connection) => connection.callTool(name, args, call));
    } catch (error) {
      call.throwIfAborted();
      throw explainFailure(name, error);
    }
    if (result.isError) {
      throw new RelayedError(redactResult(result, this.#upstream.redact));
    }
    return new WholeResult(result);
  }

  /** Keeps the bridge out of the mesh while a server over HTTP is away. */
  async #check(): Promise<HealthReport> {
    try {
      await this.#upstream.ping();
    } catch (error) {
      return { status: "unhealthy", errors: [messageOf(error)] };
    }
    if (this.#stale) {
      this.#follow();
    }
    return { status: "healthy" };
  }

  #follow(): void {
    this.#stale = true;
    if (!this.#following || this.#listing) {
      return;
    }
    this.#list().catch((error) => this.runtime.log.warn(`The tools stay as they were: ${messageOf(error)}`));
  }

  /** One listing at a time. Changes that are announced meanwhile cost one more. */
  async #list(): Promise<void> {
    try {
      while (this.#stale) {
        this.#stale = false;
        this.#listing = this.#upstream.ask((connection) => connection.listTools()).then((tools) => this.#offer(tools));
        await this.#listing;
      }
    } catch (error) {
      this.#stale = true;
      throw error;
    } finally {
      this.#listing = undefined;
    }
  }

  #offer(listed: unknown[]): void {
    const { log } = this.runtime;
    const usable = listed.filter((tool): tool is ListedTool => {
      const problem = problemOf(tool);
      if (problem) {
        log.warn(`The tool "${asText(isObject(tool) ? tool.name : tool)}" is left out: ${problem}.`);
      }
      return !problem;
    });
    for (const problem of this.#relay.update(usable)) {
      log.warn(problem);
    }
  }
}

function redactResult(result: CallResult, redact: Redact): CallResult {
  // A block's `type` is MCP's own word, whatever the URL's query holds.
  return JSON.parse(JSON.stringify(result), (key, value) =>
    typeof value === "string" && key !== "type" ? redact(value) : value,
  );
}

function explainFailure(tool: string, error: unknown): Error {
  if (error instanceof UnavailableError) {
    // The request never got to the server, so the caller may try another provider.
    return new Refusal("UNAVAILABLE", "its server cannot be reached", error.message, { hint: error.hint });
  }
  if (wasCutOff(error)) {
    return new OutcomeUnknownError(`The call to "${tool}" may or may not have run: ${rootMessageOf(error)}`);
  }
  return new ToolError(rootMessageOf(error));
}

function problemOf(tool: unknown): string | undefined {
  const { excess } = checkDepth(tool, MAX_DEPTH);
  if (excess) {
    return `it ${excess}`;
  }
  const { error } = ToolSchema.safeParse(tool);
  return error && describeIssues(error.issues);
}
