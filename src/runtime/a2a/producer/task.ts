import { randomUUID } from "node:crypto";
import type { JsonObject } from "../../../protocol/json.js";
import { Notifier } from "../../../system/waiting.js";
import {
  type A2AMessage,
  type A2AState,
  type A2ATask,
  type Artifact,
  isFinal,
  type Protocol,
  type Status,
  type TaskEvent,
  textMessage,
} from "../model.js";

/** One task of ours. Once its state is final, nothing about it changes. */
export class Task {
  readonly #chunks: string[] = [];
  readonly #changed = new Notifier();
  readonly #cancelled = new AbortController();
  #status: Status = { state: "working", timestamp: new Date().toISOString() };
  #metadata: JsonObject | undefined;
  /** Roughly the bytes of its result. */
  size = 0;

  constructor(
    readonly id: string,
    readonly contextId: string,
    readonly message: A2AMessage,
    /** The version that it was sent in. Two versions name some methods alike, and this tells them apart. */
    readonly protocol: Protocol,
    /** Who may list it. Undefined if nothing tells its client from the others. */
    readonly owner: string | undefined,
  ) {}

  get state(): A2AState {
    return this.#status.state;
  }

  /** When its status last changed, in epoch milliseconds. */
  get updatedAt(): number {
    return Date.parse(this.#status.timestamp ?? "");
  }

  get final(): boolean {
    return isFinal(this.state);
  }

  get cancellation(): AbortSignal {
    return this.#cancelled.signal;
  }

  snapshot(wanted: { artifacts?: boolean; historyLength?: number } = {}): A2ATask {
    const { id, contextId, message } = this;
    const artifacts = wanted.artifacts !== false && this.#chunks.length > 0 ? [resultOf(this.#chunks.join(""))] : [];
    const history = wanted.historyLength === 0 ? [] : [message];
    return { id, contextId, status: this.#status, artifacts, history, metadata: this.#metadata };
  }

  append(text: string): void {
    if (this.final) {
      return;
    }
    this.#chunks.push(text);
    this.size += Buffer.byteLength(text) + 1;
    this.#changed.notify();
  }

  update(state: A2AState, text?: string, metadata?: JsonObject): void {
    if (this.final) {
      return;
    }
    const about = { messageId: randomUUID(), taskId: this.id, contextId: this.contextId };
    const message = text === undefined ? undefined : { ...textMessage("agent", text), ...about };
    this.#status = { state, message, timestamp: new Date().toISOString() };
    this.#metadata = metadata;
    this.#changed.notify();
  }

  cancel(): void {
    if (this.final) {
      return;
    }
    this.update("canceled");
    this.#cancelled.abort();
  }

  /** Resolves when the task is over, or when `signal` aborts. */
  async ended(signal?: AbortSignal): Promise<void> {
    while (!this.final && !signal?.aborted) {
      await this.#changed.wait(undefined, signal);
    }
  }

  /**
   * What happens after the present snapshot, up to the final status. A follower has only a position and no queue, so
   * a slow one misses no part of the result, but may miss a status that a later one has replaced.
   */
  follow(signal: AbortSignal): AsyncGenerator<TaskEvent> {
    return this.#events(this.#chunks.length, this.final ? undefined : this.#status, signal);
  }

  async *#events(from: number, known: Status | undefined, signal: AbortSignal): AsyncGenerator<TaskEvent> {
    const about = { taskId: this.id, contextId: this.contextId };
    let position = from;
    let told = known;
    while (!signal.aborted) {
      const chunk = this.#chunks[position];
      if (this.#status !== told && (chunk === undefined || !this.final)) {
        told = this.#status;
        yield { kind: "status", ...about, status: told, metadata: this.#metadata };
        if (isFinal(told.state)) {
          return;
        }
      } else if (chunk !== undefined) {
        yield { kind: "artifact", ...about, artifact: resultOf(chunk), append: position++ > 0 };
      } else {
        await this.#changed.wait(undefined, signal);
      }
    }
  }
}

function resultOf(text: string): Artifact {
  return { artifactId: "result", name: "result", parts: [{ type: "text", text }] };
}
