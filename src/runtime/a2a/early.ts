import * as z from "zod";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { jsonObject, optional } from "../../protocol/schemas/common.js";
import { type A2AMessage, type A2ATask, type Artifact, eventsOf, isSettled, STATES, type TaskEvent } from "./model.js";

// The protocol before 0.2, to and from the model. Its messages have the model's shape already.

const list = <T extends z.ZodType>(schema: T) =>
  z
    .array(schema)
    .nullish()
    .transform((items) => items ?? []);
const text = optional(z.string());
const metadata = optional(jsonObject);

/** Later versions call a part's `type` its `kind` or leave it out, and people write all three. */
function withType(part: unknown): unknown {
  if (!isObject(part)) {
    return part;
  }
  return { ...part, type: part.type ?? part.kind ?? ["text", "data", "file"].find((type) => type in part) };
}

const partSchema = z.preprocess(
  withType,
  z.discriminatedUnion("type", [
    z.object({ type: z.literal("text"), text: z.string(), metadata }),
    z.object({ type: z.literal("data"), data: z.unknown(), metadata }),
    z.object({
      type: z.literal("file"),
      file: z.object({ name: text, mimeType: text, bytes: text, uri: text }),
      metadata,
    }),
  ]),
);

/** MCP Mesh hands a handler whatever object came as the message, so further keys are kept. */
export const messageSchema: z.ZodType<A2AMessage> = z.looseObject({
  role: z.enum(["user", "agent"]).default("user"),
  parts: list(partSchema),
  messageId: text,
  contextId: text,
  taskId: text,
  metadata,
});

const statusSchema = z.object({
  state: z.preprocess((state) => (state === "cancelled" ? "canceled" : state), z.enum(STATES).catch("unknown")),
  message: optional(messageSchema),
  timestamp: text,
});

const artifactSchema = z.object({
  name: text,
  index: optional(z.number()),
  append: optional(z.boolean()),
  parts: list(partSchema),
});

function readArtifact({ index = 0, name, parts }: z.output<typeof artifactSchema>): Artifact {
  return { artifactId: String(index), name, parts };
}

/** A task may list an artifact in chunks, as it was streamed. */
function readArtifacts(chunks: z.output<typeof artifactSchema>[]): Artifact[] {
  const artifacts: Artifact[] = [];
  const latest = new Map<number, Artifact>();
  for (const chunk of chunks) {
    const earlier = chunk.append ? latest.get(chunk.index ?? 0) : undefined;
    if (earlier) {
      for (const part of chunk.parts) {
        earlier.parts.push(part);
      }
      continue;
    }
    const artifact = readArtifact({ ...chunk, index: chunk.index ?? artifacts.length });
    artifacts.push(artifact);
    latest.set(chunk.index ?? 0, artifact);
  }
  return artifacts;
}

export const taskSchema: z.ZodType<A2ATask> = z
  .object({
    id: z.string(),
    sessionId: text,
    status: statusSchema,
    artifacts: list(artifactSchema).transform(readArtifacts),
    history: list(messageSchema).catch([]),
    metadata,
  })
  .transform(({ sessionId, ...task }) => ({ ...task, contextId: sessionId ?? task.id }));

/** One message of a stream. A new status has the form of a task, and some agents send the whole task in its place. */
export const eventsSchema: z.ZodType<TaskEvent[]> = z.union([
  taskSchema.transform(eventsOf),
  z.object({ id: z.string(), artifact: artifactSchema }).transform(({ id, artifact }) => [
    {
      kind: "artifact" as const,
      taskId: id,
      contextId: "",
      artifact: readArtifact(artifact),
      append: artifact.append ?? false,
    },
  ]),
]);

export function writeTask({ contextId, artifacts, ...task }: A2ATask): JsonObject {
  return {
    ...task,
    sessionId: contextId,
    artifacts: artifacts.map(({ name, parts }, index) => ({ name, index, parts })),
  };
}

export function writeEvent(event: TaskEvent): JsonObject {
  const id = event.taskId;
  if (event.kind === "status") {
    return { id, status: event.status, final: isSettled(event.status.state), metadata: event.metadata };
  }
  const { name, parts } = event.artifact;
  return { id, artifact: { name, index: 0, parts, append: event.append } };
}
