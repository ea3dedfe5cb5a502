import { ToolSchema } from "@modelcontextprotocol/sdk/types.js";
import { wasCutOff } from "../net/mcp-fetch.js";
import { messageOf, OutcomeUnknownError, ToolError, UnavailableError } from "../protocol/errors.js";
import { describeIssues } from "../protocol/issues.js";
import { asText, checkDepth, isObject, type JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { dependencyUnavailable, WholeResult } from "../protocol/results.js";
import { readAgentConfig } from "../runtime/config.js";
import type { Call } from "../runtime/context.js";
import type { HealthReport } from "../runtime/health.js";
import { Lifecycle } from "../runtime/lifecycle.js";
import { GATEWAY_SERVER_NAME, type ListedTool, Relay } from "../runtime/relay.js";
import type { Env } from "../system/env.js";
import type { BridgeSpec } from "./spec.js";
import { Upstream } from "./upstream.js";

const PING_SECONDS = 5;
/** A tool stands two levels down in a registration, and its annotations one further. */
const MAX_DEPTH = LIMITS.registrationDepth - 3;

/** Makes an existing MCP server a member of the mesh. Each of its tools is a capability of the same name. */
export class Bridge {
  readonly lifecycle: Lifecycle;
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
    const lifecycle = new Lifecycle(config);
    this.lifecycle = lifecycle;
    this.#upstream = new Upstream(server, config, lifecycle.log, { onExit, onToolsChanged: () => this.#follow() });
    this.#relay = new Relay({
      catalog: lifecycle.catalog,
      add: (definition) => lifecycle.add("tool", definition),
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
    const { log, catalog } = this.lifecycle;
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
        if (catalog.all.length === 0) log.warn(`${label} has no tools`);
      }
      await this.lifecycle.start();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async stop(): Promise<void> {
    const { executor, config } = this.lifecycle;
    // A stdio server gets the stop signal when we do, so calls that are still on their way should go elsewhere.
    const draining = this.#isStdio && executor.drain(config.shutdownMs);
    await Promise.all([draining, this.lifecycle.stop()]);
    await this.#upstream.close();
  }

  async #forward(name: string, args: JsonObject, call: Call): Promise<WholeResult> {
    try {
      return new WholeResult(await this.#upstream.ask((connection) => connection.callTool(name, args, call)));
    } catch (error) {
      const reason = messageOf((error as Error).cause ?? error);
      if (wasCutOff(error)) throw new OutcomeUnknownError(`The call to "${name}" may or may not have run: ${reason}`);
      if (!(error instanceof UnavailableError)) throw new ToolError(reason);
      this.lifecycle.log.warn(error.message);
      // The tool did not run, and this is the answer on which a caller tries its next provider.
      return new WholeResult(dependencyUnavailable(this.#upstream.label));
    }
  }

  /** Keeps the bridge out of the mesh while a server over HTTP is away. */
  async #check(): Promise<HealthReport> {
    try {
      await this.#upstream.ping();
    } catch (error) {
      return { status: "unhealthy", errors: [messageOf(error)] };
    }
    if (this.#stale) this.#follow();
    return { status: "healthy" };
  }

  #follow(): void {
    this.#stale = true;
    if (!this.#following || this.#listing) return;
    this.#list().catch((error) => this.lifecycle.log.warn(`The tools stay as they were: ${messageOf(error)}`));
  }

  /** One listing at a time. Changes that are announced meanwhile cost one more. */
  async #list(): Promise<void> {
    try {
      while (this.#stale) {
        this.#stale = false;
        this.#listing = this.#upstream.ask((connection) => connection.listTools()).then((tools) => this.#show(tools));
        await this.#listing;
      }
    } catch (error) {
      this.#stale = true;
      throw error;
    } finally {
      this.#listing = undefined;
    }
  }

  #show(listed: unknown[]): void {
    const { log } = this.lifecycle;
    const usable = listed.filter((tool): tool is ListedTool => {
      const problem = problemOf(tool);
      if (problem) log.warn(`The tool "${asText(isObject(tool) ? tool.name : tool)}" is left out: ${problem}.`);
      return !problem;
    });
    for (const problem of this.#relay.show(usable)) log.warn(problem);
  }
}

function problemOf(tool: unknown): string | undefined {
  const { excess } = checkDepth(tool, MAX_DEPTH);
  if (excess) return `it ${excess}`;
  const { error } = ToolSchema.safeParse(tool);
  return error && describeIssues(error.issues);
}
