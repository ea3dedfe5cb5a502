import { LRUCache } from "lru-cache";
import { CallFailure } from "../../net/pending-call.js";
import { AccessDeniedError, MeshError, TimeoutError, ToolError, UnavailableError } from "../../protocol/errors.js";
import type { JsonObject } from "../../protocol/json.js";
import type { Timeout } from "../calling/attempt.js";
import { type Binding, untried } from "../calling/binding.js";
import { callTool } from "../calling/call-tool.js";
import type { OutboundRequest, Sending } from "../calling/dependency-call.js";
import { errorFor, type Picker } from "../calling/failover.js";
import type { Target } from "../calling/targets.js";
import type { Host } from "../host.js";
import type { Message, Model, Params, Reply, Turn } from "./chat.js";
import { IncompleteAnswerError, VendorError } from "./errors.js";
import { budgetErrorIn, readProviderError } from "./failures.js";
import { fitFiles, hasToolFiles, mayBeAboutFiles } from "./files/fitting.js";
import { foreignPart, foreignRules } from "./files/foreign.js";
import { OURS, TAKES_FILES } from "./markers.js";
import { brokenOff, readFrames, readReply } from "./replies.js";
import { isTransient } from "./retries.js";
import { vendorOf } from "./vendors/names.js";

const TURN_TIMEOUT_MS = 300_000;
/** While there is a provider to fall back on, one that hangs gets only this much of the time that is left. */
const SHARE_OF_DEADLINE = 2 / 3;
/** Each attempt at a vendor that hangs costs a whole timeout, so other conversations try it last for a while. */
const AVOIDED_MS = 10_000;

/** Puts a model's turns to the mesh's providers, best first. Tools go without their endpoints, so a provider runs none. */
export class Delegation {
  /** The keys of the providers that have timed out lately. */
  readonly timedOut = new LRUCache<string, true>({ max: 256, ttl: AVOIDED_MS });
  /** The keys of the providers whose budget is used up, until its period ends. */
  readonly overBudget = new LRUCache<string, true>({ max: 256, ttl: AVOIDED_MS });

  constructor(
    readonly host: Host,
    readonly binding: Binding,
  ) {}

  /** The providers, without their streaming twins. */
  get targets(): Target[] {
    return this.binding.targets.filter(({ provider }) => !provider.kwargs?.stream_type);
  }

  /** The model for one conversation, which does not go back to a provider that failed it while another is left. */
  open(): Model {
    const failed = new Set<string>();
    return (turn) => new DelegatedTurn(this, turn, failed).run();
  }
}

/** One turn as one outbound call. Unlike a tool's error, a vendor's failure moves the call to the next provider. */
class DelegatedTurn implements Picker<Target> {
  readonly #delegation: Delegation;
  readonly #turn: Turn;
  readonly #failedInConversation: Set<string>;
  readonly #failures: MeshError[] = [];
  #hasFallback = false;
  #last: Target | undefined;

  constructor(delegation: Delegation, turn: Turn, failedInConversation: Set<string>) {
    this.#delegation = delegation;
    this.#turn = turn;
    this.#failedInConversation = failedInConversation;
  }

  async *run(): AsyncGenerator<string, Reply> {
    const { host, binding } = this.#delegation;
    const { messages, tools, params, streaming, signal, span } = this.#turn;
    const request: OutboundRequest = {
      args: { request: { messages, tools: tools.length > 0 ? tools : undefined, model_params: params } },
      signal,
      span,
      readOnly: true,
      picker: this,
      attempt: (sending, target) => this.#attempt(sending, target),
    };
    try {
      const answer = streaming
        ? yield* readFrames(host.outbound.stream(binding, request))
        : await host.outbound.call(binding, request);
      const { kwargs, identity } = this.#last?.provider ?? {};
      const foreignProvider = identity?.entity === host.entity ? undefined : identity;
      return { ...readReply(answer, kwargs?.vendor), foreignProvider };
    } catch (error) {
      signal?.throwIfAborted();
      const noneAnswered =
        error instanceof UnavailableError && (this.#failures.length > 0 || this.#delegation.targets.length === 0);
      throw noneAnswered ? this.#sumUp() : error;
    }
  }

  pick(tried: ReadonlySet<string>): Target | undefined {
    const { binding, targets, timedOut, overBudget } = this.#delegation;
    // Replicas that share no count would each grant the budget anew, so the one that refused answers for them all.
    const candidates = untried(targets, tried);
    const refusers = candidates.filter(({ key }) => overBudget.has(key));
    const left = candidates.filter((target) => refusers.includes(target) || !refusers.some(isReplicaOf(target)));
    const trusted = left.filter(({ key }) => !this.#failedInConversation.has(key) && !timedOut.has(key));
    this.#hasFallback = left.length > 1;
    return binding.pickAmong(trusted.length > 0 ? trusted : left, tried);
  }

  hasAlternative(): boolean {
    return this.#hasFallback;
  }

  /** `fileRefusal` is why the tools' files are left out of this attempt. */
  async #attempt(sending: Sending, target: Target, fileRefusal?: string): Promise<unknown> {
    const { host, timedOut, overBudget } = this.#delegation;
    this.#last = target;
    try {
      return await this.#ask(sending, target, fileRefusal);
    } catch (error) {
      const thrown = error instanceof CallFailure ? errorFor(sending.call, target, error) : error;
      if (sending.cancellation.abortReason || !(thrown instanceof MeshError)) {
        throw error;
      }
      const spent = budgetErrorIn(thrown);
      if (spent) {
        overBudget.set(target.key, true, { ttl: Math.ceil((spent.retryAfter || 1) * 1000) });
        throw spent;
      }
      const failure = asModelFailure(thrown);
      const reason = failure instanceof VendorError ? failure.reason : undefined;
      // Our own providers do this themselves.
      const mayLeaveOutFiles =
        !fileRefusal && !sending.delivered && !takesFiles(target) && hasToolFiles(this.#turn.messages);
      if (mayLeaveOutFiles && failure instanceof VendorError && mayBeAboutFiles(failure)) {
        host.log.warn(`The turn is sent again with notes in place of the tools' files, because: ${failure.message}`);
        return this.#attempt(sending, target, "the model refused a request with the tools' files");
      }
      if (sending.delivered || reason === "bad_request") {
        throw failure;
      }

      this.#failures.push(failure);
      this.#failedInConversation.add(target.key);
      if (reason === "timeout") {
        timedOut.set(target.key, true);
      }
      host.log.warn(`The model at ${target.agentId} did not answer: ${failure.message}`);
      // A turn runs no tool, so whatever became of it here, it can be put to the next provider.
      throw new CallFailure("refused", failure.message);
    }
  }

  async #ask(sending: Sending, target: Target, fileRefusal: string | undefined): Promise<unknown> {
    const { streaming, tools } = this.#turn;
    const args = argumentsFor(sending.call.args, target, fileRefusal);
    // MCP Mesh's streams have no way to carry a tool call.
    if (streaming && (isOurs(target) || tools.length === 0)) {
      try {
        await callTool(sending, target, { tool: `${target.tool}_stream`, args });
        if (!sending.delivered) {
          throw brokenOff();
        }
        return null;
      } catch (error) {
        if (isOurs(target) || !lacksTheTool(error)) {
          throw error;
        }
      }
    }
    const answer = await callTool(sending, target, { args, timeout: this.#timeout(), unstreamed: true });
    return readReply(answer, target.provider.kwargs?.vendor);
  }

  /** Undefined leaves it to the selector's options. */
  #timeout(): Timeout | undefined {
    const { host, binding } = this.#delegation;
    const { streaming, deadline = Number.POSITIVE_INFINITY } = this.#turn;
    if (streaming || binding.spec.timeout !== undefined) {
      return undefined;
    }
    const ownMs = host.config.callTimeoutMs ?? TURN_TIMEOUT_MS;
    const shareMs = (deadline - performance.now()) * (this.#hasFallback ? SHARE_OF_DEADLINE : 1);
    return { milliseconds: Math.max(1, Math.min(ownMs, shareMs)), inherited: shareMs < ownMs };
  }

  /** The error for a turn that no provider answered. */
  #sumUp(): MeshError {
    const failures = this.#failures;
    const [first] = failures;
    if (!first) {
      return new UnavailableError(
        `No LLM provider offers "${this.#delegation.binding.spec.capability}" with the tags asked for.`,
        {
          hint: "Start one. `meshctl scaffold llm-provider` writes it.",
        },
      );
    }
    const allAre = (kind: typeof AccessDeniedError | typeof IncompleteAnswerError): boolean =>
      failures.every((failure) => failure instanceof kind);
    if (failures.length === 1 || allAre(AccessDeniedError) || allAre(IncompleteAnswerError)) {
      return first;
    }
    const message = `No provider answered. ${failures.map((failure) => failure.message).join(" | ")}`;
    const [soonest] = failures.filter(isTransient).sort((a, b) => (a.retryAfter ?? 0) - (b.retryAfter ?? 0));
    const reason = first instanceof VendorError ? first.reason : "refused";
    return new VendorError(message, soonest?.reason ?? reason, soonest?.retryAfter);
  }
}

function isReplicaOf({ agentName, tool }: Target): (other: Target) => boolean {
  return (other) => other.agentName === agentName && other.tool === tool;
}

function isOurs({ provider }: Target): boolean {
  return provider.kwargs?.[OURS] === true;
}

function takesFiles({ provider }: Target): boolean {
  return provider.kwargs?.[TAKES_FILES] === true;
}

/** MCP Mesh's providers say so only in words, which differ by language. */
function lacksTheTool(error: unknown): boolean {
  const isAnswer = error instanceof ToolError || (error instanceof CallFailure && error.kind === "rejected");
  return isAnswer && /unknown tool|tool .*not found/i.test(error.message);
}

function asModelFailure(error: MeshError): MeshError {
  if (error instanceof ToolError) {
    return readProviderError(error.message, error.remote?.data);
  }
  if (error instanceof VendorError || error instanceof AccessDeniedError) {
    return error;
  }
  return new VendorError(error.message, error instanceof TimeoutError ? "timeout" : "unavailable");
}

type SentMessage = Omit<Message, "content"> & { content?: unknown };

function withForeignFiles(messages: Message[], target: Target, fileRefusal: string | undefined): SentMessage[] {
  // A provider of meshctl 0.1 knows no form of a PDF.
  const vendor = isOurs(target) ? undefined : vendorOf(String(target.provider.kwargs?.vendor));
  return fitFiles(messages, foreignRules(target.agentName, vendor), fileRefusal).map(({ content, ...message }) => ({
    ...message,
    content: Array.isArray(content) ? content.map((part) => foreignPart(part, vendor)) : content,
  }));
}

function argumentsFor(args: JsonObject, target: Target, fileRefusal: string | undefined): JsonObject {
  const request = args.request as { messages: Message[]; model_params: Params };
  const sendable = takesFiles(target) ? request.messages : withForeignFiles(request.messages, target, fileRefusal);
  if (isOurs(target)) {
    return { ...args, request: { ...request, messages: sendable, context: { [OURS]: true } } };
  }
  // MCP Mesh's providers hand messages on as they are, and vendors refuse fields that they do not know.
  const messages = sendable.map(({ _mesh_reasoning, ...message }) => ({
    ...message,
    tool_calls: message.tool_calls?.map(({ _mesh_signature, ...call }) => call),
  }));
  const { prompt_caching: _ours, ...model_params } = request.model_params;
  return { ...args, request: { ...request, messages, model_params } };
}
