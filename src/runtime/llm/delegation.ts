import { LRUCache } from "lru-cache";
import { AccessDeniedError, MeshError, TimeoutError, ToolError, UnavailableError } from "../../protocol/errors.js";
import { isObject, type JsonObject, readJson } from "../../protocol/json.js";
import type { Logger } from "../../system/log.js";
import { Dispatch, type Order } from "../calling/dispatch.js";
import type { Endpoint } from "../calling/endpoint.js";
import { type Route, Slot } from "../calling/slot.js";
import { streamCall } from "../calling/stream.js";
import type { Meter } from "../observing/meters.js";
import { type Model, type Reply, relay, replySchema, type Turn } from "./chat.js";
import { VendorError } from "./errors.js";
import { OURS } from "./facade.js";
import { readFailure } from "./failures.js";
import { isPassing } from "./retries.js";

const TURN_TIMEOUT_MS = 300_000;
/** While there is a provider to fall back on, one that hangs gets only this much of the time that is left. */
const SHARE_OF_DEADLINE = 2 / 3;
/** Each try of a vendor that hangs costs a whole timeout, so other calls leave it till last for a while. */
const SHUNNED_MS = 10_000;

const keyOf = ({ provider }: Route): string => `${provider.agent_id} ${provider.function_name}`;
const isOurs = ({ provider }: Route): boolean => provider.kwargs?.[OURS] === true;

/** Some of a slot's providers, for one try. `Dispatch` moves among them when an agent is gone or frozen. */
class Shortlist extends Slot {
  override readonly meter: Meter;
  readonly picked: Route[] = [];

  constructor(slot: Slot, routes: readonly Route[]) {
    super(slot.spec, slot.dialer);
    this.meter = slot.meter;
    this.routes = routes.map((route) => ({ ...route, idempotent: true }));
  }

  override pick(tried?: ReadonlySet<Endpoint>): Route | undefined {
    const route = super.pick(tried);
    if (route) this.picked.push(route);
    return route;
  }
}

/** Puts turns to the mesh's providers, best first. Tools go without their endpoints, so a provider runs none. */
export class Delegation {
  readonly #shunned = new LRUCache<string, true>({ max: 256, ttl: SHUNNED_MS });

  constructor(
    readonly slot: Slot,
    readonly log: Logger,
  ) {}

  get routes(): Route[] {
    return this.slot.routes.filter(({ provider }) => !provider.kwargs?.stream_type);
  }

  /** The model for one conversation, which does not go back to a provider that failed it while another is left. */
  open(): Model {
    const failed = new Set<string>();
    return (turn) => this.#ask(turn, failed);
  }

  async *#ask(turn: Turn, failed: Set<string>): AsyncGenerator<string, Reply> {
    const tried = new Set<string>();
    const failures: MeshError[] = [];
    let delivered = false;
    const deliver = (text: string): string => {
      delivered = true;
      return text;
    };
    for (;;) {
      const left = this.routes.filter((route) => !tried.has(keyOf(route)));
      const sound = left.filter((route) => !failed.has(keyOf(route)) && !this.#shunned.has(keyOf(route)));
      const [best, ...others] = sound.length > 0 ? sound : left;
      if (!best) throw this.#sumUp(failures);

      // The request differs between our providers and MCP Mesh's, and a stream names its tool.
      const alike = (route: Route): boolean =>
        isOurs(route) === isOurs(best) && route.provider.function_name === best.provider.function_name;
      const unlike = others.findIndex((route) => !alike(route));
      const shortlist = new Shortlist(this.slot, [best, ...(unlike === -1 ? others : others.slice(0, unlike))]);
      try {
        return yield* relay(put(turn, shortlist, best, this.#timeout(turn, left.length > 1)), deliver);
      } catch (error) {
        turn.signal?.throwIfAborted();
        const last = shortlist.picked.at(-1);
        if (!last || !(error instanceof MeshError)) throw error;
        const failure = asFailure(error);
        const reason = failure instanceof VendorError ? failure.reason : undefined;
        if (delivered || reason === "bad_request") throw failure;
        for (const route of shortlist.picked) for (const set of [tried, failed]) set.add(keyOf(route));
        if (reason === "timeout") this.#shunned.set(keyOf(last), true);
        failures.push(failure);
        this.log.warn(`The model at ${last.provider.agent_id} did not answer: ${failure.message}`);
      }
    }
  }

  /** In seconds. Undefined leaves it to the selector's options. */
  #timeout({ streaming, deadline = Infinity }: Turn, hasFallback: boolean): number | undefined {
    if (streaming || this.slot.spec.timeout !== undefined) return undefined;
    const share = (deadline - performance.now()) * (hasFallback ? SHARE_OF_DEADLINE : 1);
    return Math.max(1, Math.min(this.slot.dialer.config.callTimeoutMs ?? TURN_TIMEOUT_MS, share)) / 1000;
  }

  #sumUp(failures: readonly MeshError[]): MeshError {
    const [first] = failures;
    if (!first) {
      return new UnavailableError(`No LLM provider offers "${this.slot.spec.capability}" with the tags asked for.`, {
        hint: "Start one. `meshctl scaffold llm-provider` writes it.",
      });
    }
    if (failures.length === 1) return first;
    const message = `No provider answered. ${failures.map((failure) => failure.message).join(" | ")}`;
    const [soonest] = failures.filter(isPassing).sort((a, b) => (a.retryAfter ?? 0) - (b.retryAfter ?? 0));
    const reason = first instanceof VendorError ? first.reason : "refused";
    return new VendorError(message, soonest?.reason ?? reason, soonest?.retryAfter);
  }
}

function asFailure(error: MeshError): MeshError {
  if (error instanceof ToolError) return readFailure(error.message);
  if (error instanceof VendorError || error instanceof AccessDeniedError) return error;
  return new VendorError(error.message, error instanceof TimeoutError ? "timeout" : "unavailable");
}

async function* put(turn: Turn, slot: Shortlist, route: Route, timeout?: number): AsyncGenerator<string, Reply> {
  const { signal, span, streaming, tools } = turn;
  const order: Order = { args: { request: requestFor(turn, route) }, signal, span, timeout };
  // MCP Mesh's streams have no way to carry a tool call.
  if (streaming && (isOurs(route) || tools.length === 0)) {
    try {
      return readReply(yield* readFrames(slot, { ...order, tool: `${route.provider.function_name}_stream` }), slot);
    } catch (error) {
      if (isOurs(route) || !(error instanceof ToolError) || !/unknown tool|tool .*not found/i.test(error.message))
        throw error;
    }
  }
  const reply = readReply(await new Dispatch(slot, order).run(), slot);
  if (streaming && reply.content) yield reply.content;
  return reply;
}

function requestFor({ messages, tools, params }: Turn, route: Route): JsonObject {
  const request = { messages, tools: tools.length > 0 ? tools : undefined, model_params: params };
  if (isOurs(route)) return { ...request, context: { [OURS]: true } };
  // MCP Mesh's providers hand messages on as they are, and vendors refuse fields that they do not know.
  const plain = messages.map((message) => ({
    ...message,
    tool_calls: message.tool_calls?.map(({ _mesh_signature, ...call }) => call),
  }));
  return { ...request, messages: plain };
}

async function* readFrames(slot: Slot, order: Order): AsyncGenerator<string, unknown> {
  let content = "";
  let end: JsonObject | undefined;
  for await (const chunk of streamCall(slot, order)) {
    const frame = typeof chunk === "string" ? readJson(chunk).value : chunk;
    if (!isObject(frame)) continue;
    if (frame._mesh_frame === "end") end = frame;
    if (frame._mesh_frame !== "chunk" || typeof frame.content !== "string") continue;
    content += frame.content;
    yield frame.content;
  }
  if (!end) throw new VendorError("The provider's stream broke off before its end.", "unavailable");
  return { ...end, content };
}

function readReply(value: unknown, { picked }: Shortlist): Reply {
  const isReply = isObject(value) && ("content" in value || "tool_calls" in value);
  const { data: reply } = replySchema.safeParse(typeof value === "string" ? { content: value } : isReply && value);
  if (!reply) throw new VendorError("The provider's answer is not a chat message.", "refused");
  const vendor = picked.at(-1)?.provider.kwargs?.vendor;
  const usage = reply._mesh_usage;
  if (usage?.model && typeof vendor === "string" && !usage.model.includes("/"))
    usage.model = `${vendor}/${usage.model}`;
  return reply;
}
