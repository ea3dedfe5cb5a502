import { describeIssues } from "../../protocol/issues.js";
import type { JsonObject } from "../../protocol/json.js";
import { currentCall } from "../call.js";
import type { Caller } from "../context.js";
import type { Host } from "../host.js";
import type { Principal } from "../media/reader.js";
import { parseOptions } from "../offerings/options.js";
import {
  DEFAULT_MAX_ITERATIONS,
  finish,
  type Model,
  type Params,
  paramsOf,
  paramsSchema,
  type Reply,
  relay,
  requestSchema,
  type ToolSpec,
  withoutUnset,
} from "./chat.js";
import { Conversation, type Tool } from "./conversation.js";
import { IncompleteAnswerError, MaxIterationsError, VendorError } from "./errors.js";
import { reportFailure } from "./failures.js";
import { KnownTools } from "./known-tools.js";
import { OURS } from "./markers.js";
import { type Metering, openMetering } from "./metering.js";
import { reportStanding } from "./model-probe.js";
import type { ProviderOptions } from "./options.js";
import { withRetries } from "./retries.js";
import { withLegalNames } from "./tool-names.js";
import { openVendor } from "./vendors/vendor.js";

/** Answers the requests that consumers delegate to one model. */
export class ProviderService {
  readonly #host: Host;
  readonly #model: Model;
  readonly #defaults: Params;
  readonly #metering: Metering;
  readonly #known: KnownTools;

  static async open(options: ProviderOptions, host: Host): Promise<ProviderService> {
    const defaults = parseOptions(paramsSchema, paramsOf(options), "addLlmProvider");
    const vendor = await openVendor(options, host.config.env, host.log);
    const metering = await openMetering(host, "provider", options);
    reportStanding(host, options.name, vendor.standing);
    return new ProviderService(host, withLegalNames(vendor), defaults, metering);
  }

  private constructor(host: Host, model: Model, defaults: Params, metering: Metering) {
    this.#metering = metering;
    this.#host = host;
    this.#model = model;
    this.#defaults = defaults;
    this.#known = new KnownTools(host);
  }

  answer(request: unknown): Promise<Reply> {
    return finish(this.#serve(request, false));
  }

  async *stream(request: unknown): AsyncGenerator<string> {
    const frame = (kind: string, fields: JsonObject): string => JSON.stringify({ _mesh_frame: kind, ...fields });
    const reply = yield* relay(this.#serve(request, true), (content) => frame("chunk", { content }));
    const { tool_calls, _mesh_usage, _mesh_reasoning, _mesh_finish_reason, _mesh_stop_reason: stop_reason } = reply;
    yield frame("end", { stop_reason, tool_calls, _mesh_usage, _mesh_reasoning, _mesh_finish_reason });
  }

  async *#serve(request: unknown, streaming: boolean): AsyncGenerator<string, Reply> {
    try {
      return yield* this.#converse(request, streaming);
    } catch (error) {
      throw error instanceof VendorError ? reportFailure(error) : error;
    }
  }

  async *#converse(given: unknown, streaming: boolean): AsyncGenerator<string, Reply> {
    const { data: request, error } = requestSchema.safeParse(given);
    if (!request) {
      throw new VendorError(`Invalid request: ${describeIssues(error.issues)}.`, "bad_request");
    }
    const { messages, tools: specs = [], model_params = {}, context } = request;
    const params: Params = { ...this.#defaults, ...withoutUnset(model_params) };
    const tools = specs.map((spec) => this.#asTool(spec));
    const call = currentCall.getStore();
    // Our consumers would rather move to another provider than wait for this one, and they count the tokens.
    const ours = context?.[OURS] === true;
    const model = this.#metering(this.#model, call?.caller);
    const conversation = new Conversation(messages, {
      model: ours ? model : withRetries(model),
      tools: () => tools,
      host: this.#host,
      principal: principalFor(call?.request.client.caller),
      params,
      streaming,
      signal: call?.signal,
      deadline: call?.deadline,
      span: ours ? undefined : call?.span,
    });
    if (!specs.some((spec) => spec.function._mesh_endpoint)) {
      const reply = yield* conversation.turn();
      return ours ? reply : forOthers(reply, params);
    }

    try {
      const content = yield* conversation.run(params.max_iterations ?? DEFAULT_MAX_ITERATIONS);
      return forOthers(
        {
          role: "assistant",
          content,
          _mesh_usage: conversation.usage,
          _mesh_finish_reason: conversation.meta.finishReason,
        },
        params,
      );
    } catch (error) {
      if (!(error instanceof MaxIterationsError)) {
        throw error;
      }
      return { role: "assistant", content: "", _mesh_usage: conversation.usage, _mesh_stop_reason: "max_iterations" };
    }
  }

  #asTool(spec: ToolSpec): Tool {
    const { name, _mesh_endpoint: endpoint = "" } = spec.function;
    const caller = currentCall.getStore()?.request.client.caller;
    const run: Tool["run"] = async (request) => {
      const binding = await this.#known.bindingFor(name, endpoint, caller);
      return this.#host.outbound.call(binding, request);
    };
    return { spec, run };
  }
}

/** A caller without a certificate has no identity that a file's rules could name. */
function principalFor(caller: Caller | undefined): Principal {
  if (!caller?.verified || caller.entity === undefined) {
    return {};
  }
  return { identity: { name: caller.name, entity: caller.entity, id: caller.spiffeId ?? "" } };
}

/** A caller that is not our consumer would not hand reasoning back, and is told only of an ending that is not as usual. */
function forOthers({ _mesh_reasoning, _mesh_finish_reason: ending, ...reply }: Reply, params: Params): Reply {
  // It would not notice, and might find something that fits its schema in the part.
  if (ending === "length" && params.output_schema) {
    throw new IncompleteAnswerError("The typed answer was cut short at the limit of tokens.", ending);
  }
  return ending === "length" || ending === "other" ? { ...reply, _mesh_finish_reason: ending } : reply;
}
