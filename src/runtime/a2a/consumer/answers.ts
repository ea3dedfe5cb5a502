// What a handler is told of a remote task, whichever form the agent gave its answer in.

import { LRUCache } from "lru-cache";
import { writeJson } from "../../../protocol/exact-json.js";
import { atMost } from "../../../system/caches.js";
import { type A2APart, type A2ATask, type Artifact, isSettled, type Status, type TaskEvent } from "../model.js";
import type { A2AEvent, A2AResponse } from "./types.js";

type TextKind = "text" | "data";

/** How many artifacts of one stream are remembered, so that their chunks can be told apart. */
export const MAX_STREAMED_ARTIFACTS = 1024;

export function responseOf(rawTask: A2ATask): A2AResponse {
  const { id: taskId, status, artifacts } = rawTask;
  const answer = artifacts.some(hasParts) ? artifacts : answerIn(status);
  const texts = answer.map(({ parts }) => textOf(parts).text);
  const artifactText = texts.filter(Boolean).join("\n");
  return { artifactText, statusText: textOf(status.message?.parts).text, state: status.state, taskId, rawTask };
}

/** Turns the events of one stream into a handler's. An artifact's chunks add up to the text that `send` gives for it. */
export class StreamReader {
  /** The kind of part that each artifact's text ends with so far. */
  readonly #endings = new LRUCache<string, TextKind>(atMost(MAX_STREAMED_ARTIFACTS));
  #answered = false;

  read(event: TaskEvent): A2AEvent[] {
    const { taskId } = event;
    if (event.kind === "artifact") {
      return [this.#artifactEvent(taskId, event.artifact, event.append)];
    }
    const { state, message } = event.status;
    const progress = typeof event.metadata?.progress === "number" ? event.metadata.progress : undefined;
    const answer = this.#answered ? [] : answerIn(event.status);
    const said = message && { message: textOf(message.parts).text, parts: message.parts };
    return [
      ...answer.map((artifact) => this.#artifactEvent(taskId, artifact, false)),
      { kind: "status", taskId, state, ...said, progress, final: isSettled(state) },
    ];
  }

  #artifactEvent(taskId: string, artifact: Artifact, append: boolean): A2AEvent {
    const { artifactId, parts } = artifact;
    const { text, ending } = textOf(parts, append ? this.#endings.get(artifactId) : undefined);
    this.#endings.set(artifactId, ending);
    this.#answered ||= hasParts(artifact);
    return { kind: "artifact", taskId, artifactId, artifactText: text, parts, append, final: false };
  }
}

/** Some agents make no artifact, and put their answer into the status with which they complete. */
function answerIn({ state, message }: Status): Artifact[] {
  return state === "completed" && message?.parts.length ? [{ artifactId: "status", parts: message.parts }] : [];
}

function hasParts({ parts }: Artifact): boolean {
  return parts.length > 0;
}

/** Text parts run on, because they may be the chunks of one sentence. A data part is JSON on a line of its own. */
function textOf(parts: readonly A2APart[] = [], after?: TextKind): { text: string; ending: TextKind | undefined } {
  let text = "";
  let ending = after;
  for (const part of parts) {
    if (part.type === "file" || (part.type === "text" && part.text === "")) {
      continue;
    }
    if (ending === "data" || (ending === "text" && part.type === "data")) {
      text += "\n";
    }
    text += part.type === "text" ? part.text : writeJson(part.data ?? null);
    ending = part.type;
  }
  return { text, ending };
}
