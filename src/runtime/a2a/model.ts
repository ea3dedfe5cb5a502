import type { JsonObject } from "../../protocol/json.js";

// The one model of messages and tasks. Each version of the protocol is translated to it at the edge.

export type A2APart = { metadata?: JsonObject } & (
  | { type: "text"; text: string }
  | { type: "data"; data: unknown }
  /** A file has either `bytes`, in base64, or a `uri`. */
  | { type: "file"; file: { name?: string; mimeType?: string; bytes?: string; uri?: string } }
);

export interface A2AMessage {
  role: "user" | "agent";
  parts: A2APart[];
  messageId?: string;
  /** Groups the tasks of one conversation. */
  contextId?: string;
  /** The task that this message continues. */
  taskId?: string;
  metadata?: JsonObject;
}

export const STATES = [
  "unknown",
  "submitted",
  "working",
  "input-required",
  "auth-required",
  "completed",
  "failed",
  "canceled",
  "rejected",
] as const;

export type A2AState = (typeof STATES)[number];

export interface Status {
  state: A2AState;
  message?: A2AMessage;
  timestamp?: string;
}

export interface Artifact {
  artifactId: string;
  name?: string;
  parts: A2APart[];
}

export interface A2ATask {
  id: string;
  contextId: string;
  status: Status;
  artifacts: Artifact[];
  history: A2AMessage[];
  metadata?: JsonObject;
}

export type TaskEvent = { taskId: string; contextId: string } & (
  | { kind: "status"; status: Status; metadata?: JsonObject }
  /** With `append`, the parts follow those that the artifact has already. */
  | { kind: "artifact"; artifact: Artifact; append: boolean }
);

/** `"early"` is the protocol before 0.2, which MCP Mesh speaks. */
export type Protocol = "1.0" | "0.3" | "early";

export function isFinal(state: A2AState): boolean {
  return state === "completed" || state === "failed" || state === "canceled" || state === "rejected";
}

/** Whether the task will do no more by itself: it is over, or it waits for its client. */
export function isSettled(state: A2AState): boolean {
  return isFinal(state) || state === "input-required" || state === "auth-required";
}

export function textMessage(role: A2AMessage["role"], text: string): A2AMessage {
  return { role, parts: [{ type: "text", text }] };
}

/** The events that a stream would have sent for this task. */
export function eventsOf({ id: taskId, contextId, artifacts, status, metadata }: A2ATask): TaskEvent[] {
  return [
    ...artifacts.map((artifact): TaskEvent => ({ kind: "artifact", taskId, contextId, artifact, append: false })),
    { kind: "status", taskId, contextId, status, metadata },
  ];
}
