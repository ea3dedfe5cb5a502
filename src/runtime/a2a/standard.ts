import { randomUUID } from "node:crypto";
import type * as sdk from "@a2a-js/sdk";
import { Role, TaskState } from "@a2a-js/sdk";
import { asText } from "../../protocol/json.js";
import {
  type A2AMessage,
  type A2APart,
  type A2AState,
  type A2ATask,
  type Artifact,
  eventsOf,
  STATES,
  type Status,
  type TaskEvent,
} from "./model.js";

// The SDK's objects, to and from the model. The SDK in turn writes them as v1.0 or as v0.3.

const SDK_STATES: Record<A2AState, TaskState> = {
  unknown: TaskState.TASK_STATE_UNSPECIFIED,
  submitted: TaskState.TASK_STATE_SUBMITTED,
  working: TaskState.TASK_STATE_WORKING,
  "input-required": TaskState.TASK_STATE_INPUT_REQUIRED,
  "auth-required": TaskState.TASK_STATE_AUTH_REQUIRED,
  completed: TaskState.TASK_STATE_COMPLETED,
  failed: TaskState.TASK_STATE_FAILED,
  canceled: TaskState.TASK_STATE_CANCELED,
  rejected: TaskState.TASK_STATE_REJECTED,
};

export function writeMessage(message: A2AMessage): sdk.Message {
  const { role, parts, messageId = randomUUID(), contextId = "", taskId = "", metadata } = message;
  return {
    messageId,
    contextId,
    taskId,
    role: role === "agent" ? Role.ROLE_AGENT : Role.ROLE_USER,
    parts: parts.map(writePart),
    metadata,
    extensions: [],
    referenceTaskIds: [],
  };
}

export function readMessage({ role, parts, messageId, contextId, taskId, metadata }: sdk.Message): A2AMessage {
  return {
    role: role === Role.ROLE_AGENT ? "agent" : "user",
    parts: parts.flatMap(readPart),
    messageId: messageId || undefined,
    contextId: contextId || undefined,
    taskId: taskId || undefined,
    metadata,
  };
}

export function writeTask({ id, contextId, status, artifacts, history, metadata }: A2ATask): sdk.Task {
  return {
    id,
    contextId,
    status: writeStatus(status),
    artifacts: artifacts.map(writeArtifact),
    history: history.map(writeMessage),
    metadata,
  };
}

/** An agent may answer with a message and make no task. That is read as a task that is complete and has no id. */
export function readTask(answer: sdk.Task | sdk.Message): A2ATask {
  if ("messageId" in answer) {
    const message = readMessage(answer);
    const artifacts = [{ artifactId: answer.messageId, parts: message.parts }];
    const { taskId: id, contextId } = answer;
    return { id, contextId, status: { state: "completed" }, artifacts, history: [message] };
  }
  const { id, contextId, status, artifacts, history, metadata } = answer;
  return {
    id,
    contextId,
    status: readStatus(status),
    artifacts: artifacts.map(readArtifact),
    history: history.map(readMessage),
    metadata,
  };
}

export function writeEvent(event: TaskEvent): sdk.StreamResponse {
  const { taskId, contextId } = event;
  if (event.kind === "status") {
    const value = { taskId, contextId, status: writeStatus(event.status), metadata: event.metadata };
    return { payload: { $case: "statusUpdate", value } };
  }
  const artifact = writeArtifact(event.artifact);
  const value = { taskId, contextId, artifact, append: event.append, lastChunk: false, metadata: undefined };
  return { payload: { $case: "artifactUpdate", value } };
}

export function readEvents({ payload }: sdk.StreamResponse): TaskEvent[] {
  if (!payload) {
    return [];
  }
  if (payload.$case === "task" || payload.$case === "message") {
    return eventsOf(readTask(payload.value));
  }
  const { taskId, contextId, metadata } = payload.value;
  if (payload.$case === "statusUpdate") {
    return [{ kind: "status", taskId, contextId, status: readStatus(payload.value.status), metadata }];
  }
  const { artifact, append } = payload.value;
  return artifact ? [{ kind: "artifact", taskId, contextId, artifact: readArtifact(artifact), append }] : [];
}

export function readState(state: TaskState | undefined): A2AState | undefined {
  return STATES.find((each) => SDK_STATES[each] === state);
}

function writeStatus({ state, message, timestamp }: Status): sdk.TaskStatus {
  return { state: SDK_STATES[state], message: message && writeMessage(message), timestamp };
}

function readStatus(status: sdk.TaskStatus | undefined): Status {
  const state = readState(status?.state) ?? "unknown";
  return { state, message: status?.message && readMessage(status.message), timestamp: status?.timestamp };
}

function writeArtifact({ artifactId, name = "", parts }: Artifact): sdk.Artifact {
  return { artifactId, name, description: "", parts: parts.map(writePart), metadata: undefined, extensions: [] };
}

function readArtifact({ artifactId, name, parts }: sdk.Artifact): Artifact {
  return { artifactId, name: name || undefined, parts: parts.flatMap(readPart) };
}

function writePart(part: A2APart): sdk.Part {
  const plain = { metadata: part.metadata, filename: "", mediaType: "" };
  if (part.type === "text") {
    return { ...plain, content: { $case: "text", value: part.text } };
  }
  if (part.type === "data") {
    return { ...plain, content: { $case: "data", value: part.data } };
  }
  const { name: filename = "", mimeType: mediaType = "", bytes, uri = "" } = part.file;
  const content: sdk.Part["content"] =
    bytes === undefined ? { $case: "url", value: uri } : { $case: "raw", value: Buffer.from(bytes, "base64") };
  return { ...plain, filename, mediaType, content };
}

function readPart({ content, filename, mediaType, metadata }: sdk.Part): A2APart[] {
  if (!content) {
    return [];
  }
  if (content.$case === "text") {
    return [{ type: "text", text: asText(content.value ?? ""), metadata }];
  }
  if (content.$case === "data") {
    return [{ type: "data", data: content.value, metadata }];
  }
  const source = content.$case === "url" ? { uri: content.value } : { bytes: content.value.toString("base64") };
  return [
    { type: "file", file: { name: filename || undefined, mimeType: mediaType || undefined, ...source }, metadata },
  ];
}
