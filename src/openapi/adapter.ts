import { HttpClient } from "../net/client.js";
import { isLoopback } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { withOrigin } from "../protocol/failures.js";
import type { JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { WholeResult } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";
import { readAgentConfig } from "../runtime/config.js";
import { Relay } from "../runtime/offerings/relay.js";
import { Runtime } from "../runtime/runtime.js";
import type { Env } from "../system/env.js";
import { ApiClient } from "./api-client.js";
import { ArgumentChecker } from "./arguments.js";
import { loadDescription } from "./description.js";
import { isSafe } from "./operations.js";
import { type ApiRequest, buildRequest } from "./request.js";
import type { ApiSpec } from "./spec.js";
import { type ApiTool, toolsOf, wrapsResult } from "./tools.js";

/** A result holds a JSON answer twice, once as escaped text, and must still fit in one message. */
const ANSWER_SHARE = 1 / 4;

/** Makes a REST API a member of the mesh. Each operation in its description is a capability. */
export class RestAdapter {
  readonly runtime: Runtime;
  readonly #spec: ApiSpec;
  readonly #http: HttpClient;
  readonly #client: ApiClient;
  readonly #checker = new ArgumentChecker();
  readonly #tools = new Map<string, ApiTool>();

  constructor(spec: ApiSpec, env: Env) {
    const config = readAgentConfig({ name: "api", description: "A REST API, from its OpenAPI description" }, env);
    this.runtime = new Runtime(config);
    this.#spec = spec;
    this.#http = new HttpClient({ env });
    this.#client = new ApiClient(spec, this.#http, Math.floor(config.maxBodyBytes * ANSWER_SHARE));
    this.runtime.onStop(() => this.#http.close());
  }

  /** Joins the mesh once the description is read. The API itself is not asked anything until a call comes. */
  async start(): Promise<void> {
    const { log, lifecycle } = this.runtime;
    try {
      const tools = toolsOf(await loadDescription(this.#spec, this.#http), this.#spec, log.warn);
      this.#offer(tools);
      this.#warnOfCredentials(tools);
      await lifecycle.start();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  stop(): Promise<void> {
    return this.runtime.lifecycle.stop();
  }

  #offer(tools: ApiTool[]): void {
    const { runtime } = this;
    for (const tool of tools) {
      this.#tools.set(tool.listed.name, tool);
    }
    const relay = new Relay({
      catalog: runtime.catalog,
      add: (definition) => runtime.add("tool", definition),
      forward: (name, args, call) => this.#forward(this.#tools.get(name) as ApiTool, args, call),
      optionsOf: ({ name }) => this.#optionsOf(this.#tools.get(name) as ApiTool),
    });
    for (const problem of relay.update(tools.map(({ listed }) => listed))) {
      runtime.log.warn(problem);
    }
  }

  #optionsOf({ endpoint: { operation } }: ApiTool): JsonObject {
    const { tags = [], allow } = this.#spec;
    const own = operation.tags.filter((tag) => tag !== "" && tag.length <= LIMITS.nameLength);
    return {
      tags: [...new Set([this.runtime.config.name, ...tags, ...own])].slice(0, LIMITS.tagsPerList),
      allow,
      idempotent: isSafe(operation.method) || undefined,
    };
  }

  async #forward(tool: ApiTool, args: JsonObject, call: Call): Promise<WholeResult> {
    const { endpoint } = tool;
    let request: ApiRequest;
    try {
      request = buildRequest(endpoint, this.#checker.check(endpoint, args));
    } catch (error) {
      throw error instanceof MeshError ? withOrigin(error, { ...call.origin, ran: false }) : error;
    }
    return new WholeResult(await this.#client.call(endpoint, request, call, wrapsResult(tool)));
  }

  #warnOfCredentials(tools: ApiTool[]): void {
    const warnings = new Set<string>();
    for (const { grant, server } of tools.map(({ endpoint }) => endpoint)) {
      if (grant.unmet) {
        warnings.add(`Some operations ask for ${grant.unmet}, for which no credentials are given.`);
      }
      const receivers = grant.token ? [server, new URL(grant.token.tokenUrl)] : grant.fixed.map(() => server);
      for (const { origin } of receivers.filter((url) => url.protocol === "http:" && !isLoopback(url.hostname))) {
        warnings.add(`Credentials go to ${origin} without TLS.`);
      }
    }
    for (const warning of warnings) {
      this.runtime.log.warn(warning);
    }
  }
}
