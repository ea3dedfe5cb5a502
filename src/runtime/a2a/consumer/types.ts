import type { A2AMessage, A2APart, A2AState, A2ATask, Protocol } from "../model.js";
import type { A2AToken } from "../token.js";

export interface A2AConfig {
  /** The agent's URL, or that of its card. */
  url: string;
  /** Sent as the request's `metadata.skillId`. Default: the tool's capability. */
  skillId?: string;
  /** The bearer token to send. Default: none. */
  auth?: A2AToken;
  /** How long `send` and `wait` wait for a task. Default 30000. */
  timeoutMs?: number;
  /** The longest pause between two polls of a task. Default 500. */
  pollIntervalMs?: number;
  /** Speak this version's JSON-RPC at `url`, and read no card. Default: the version that the card names. */
  protocol?: Protocol;
}

export interface A2ACallOptions {
  /** How long to wait. Default: `a2aConfig.timeoutMs`, and no limit for `subscribe`. */
  timeoutMs?: number;
  /** Ends the wait, and cancels a task that this call started. Default: none. */
  signal?: AbortSignal;
}

export interface A2AResponse {
  /**
   * The whole answer as text, with each artifact on a line of its own and data parts as JSON. For a task that
   * completes with no artifact, it is the text of the status. Files are only in `rawTask`.
   */
  artifactText: string;
  /** The text of the status: why the task failed, or what input it needs. */
  statusText: string;
  state: A2AState;
  taskId: string;
  rawTask: A2ATask;
}

/** A task that has been sent and may still run. */
export interface A2AJob {
  readonly taskId: string;
  status(): Promise<A2ATask>;
  /** Like `send`, but it throws if the task fails, is rejected or is cancelled. */
  wait(options?: A2ACallOptions): Promise<A2AResponse>;
  /** Resolves to the task as it then is, which is not `canceled` if it had ended already. */
  cancel(): Promise<A2ATask>;
}

export interface A2AEvent {
  kind: "status" | "artifact";
  taskId: string;
  /** Of a status event. */
  state?: A2AState;
  message?: string;
  progress?: number;
  /** Of an artifact event. With `append` it continues the text of the same `artifactId`, and without, it replaces it. */
  artifactText?: string;
  artifactId?: string;
  append?: boolean;
  /** What the text was made of, and any files. */
  parts?: A2APart[];
  /** Whether this is the stream's last event. */
  final: boolean;
}

/** A client of one A2A agent. A string stands for a user's message with that text. */
export interface A2AClient {
  /** Waits until the task ends or asks for input. A task that fails is a response too: look at `state`. */
  send(message: A2AMessage | string, options?: A2ACallOptions): Promise<A2AResponse>;
  /** Starts a task without waiting for it. */
  submit(message: A2AMessage | string, options?: A2ACallOptions): Promise<A2AJob>;
  /** Starts a task and follows it. Leaving the loop early cancels the task. */
  subscribe(message: A2AMessage | string, options?: A2ACallOptions): AsyncGenerator<A2AEvent, void>;
}
