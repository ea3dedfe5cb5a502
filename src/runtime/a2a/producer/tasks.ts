import { randomUUID } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { MeshError, messageOf } from "../../../protocol/errors.js";
import type { Caller } from "../../access.js";
import { Call, type Channel } from "../../context.js";
import type { Route } from "../../routes/route.js";
import { isStream } from "../../serving/streams.js";
import type { A2AMessage, Protocol } from "../model.js";
import type { Skill } from "./mount.js";
import { Task } from "./task.js";

/** The tasks of one client, for the length of one request. */
export interface Desk {
  /** Aborts when the client has gone. Its tasks go on. */
  signal: AbortSignal;
  start(message: A2AMessage, protocol: Protocol, id?: string): Task;
  find(id: unknown): Task | undefined;
}

const KEPT = { ttl: 5 * 60_000, max: 10_000, maxSize: 128 * 1024 * 1024 };
/** A generator that never waits would keep a cancellation from being heard. */
const CHUNKS_PER_TURN = 256;

/** Runs a skill's tasks, and keeps them for a while after they end. */
export class Tasks {
  readonly #skill: Skill;
  readonly #route: Route;
  /** Bounded by the app's limit on calls in flight. */
  readonly #running = new Map<string, Task>();
  readonly #ended = new LRUCache<string, Task>({ ...KEPT, ttlAutopurge: true });

  constructor(skill: Skill, route: Route) {
    this.#skill = skill;
    this.#route = route;
  }

  /** A caller that `auth` knows by name sees only its own tasks. */
  deskFor(caller: Caller | undefined, headers: IncomingHttpHeaders, signal: AbortSignal): Desk {
    const keyOf = (id: string): string => JSON.stringify([caller?.name, id]);
    return {
      signal,
      find: (id) => (typeof id === "string" ? (this.#running.get(keyOf(id)) ?? this.#ended.get(keyOf(id))) : undefined),
      start: (message, protocol, id = randomUUID()) => {
        const contextId = message.contextId ?? (protocol === "early" ? id : randomUUID());
        const task = new Task(id, contextId, { messageId: randomUUID(), ...message, taskId: id, contextId }, protocol);
        void this.#keep(keyOf(id), task);
        void this.#run(task, new Call(headers, channelOf(task), caller));
        return task;
      },
    };
  }

  async #keep(key: string, task: Task): Promise<void> {
    this.#running.set(key, task);
    const sent = JSON.stringify(task.message).length;
    await task.ended();
    this.#running.delete(key);
    this.#ended.set(key, task, { size: Math.min(KEPT.maxSize, sent + task.size) });
  }

  async #run(task: Task, call: Call): Promise<void> {
    const { signal } = call;
    task.cancellation.onabort = () => call.abort(new MeshError("The task was cancelled.", { code: "CANCELLED" }));
    // A deadline or a shutdown ends the task at once, whether or not the handler heeds it.
    call.onAbort((reason) => task.update("failed", reason.message));
    try {
      await this.#route.run(call, async (dependencies) => {
        const result = await this.#skill.handler(dependencies, task.message);
        let count = 0;
        for await (const chunk of isStream(result) ? result : [result]) {
          signal.throwIfAborted();
          this.#append(task, chunk);
          if (++count % CHUNKS_PER_TURN === 0) await nextTurn();
        }
      });
      task.update("completed");
    } catch (error) {
      task.update("failed", messageOf(error));
    }
  }

  #append(task: Task, chunk: unknown): void {
    const { maxBodyBytes } = this.#route.app.lifecycle.config;
    const text = typeof chunk === "string" ? chunk : (JSON.stringify(chunk) ?? "null");
    if (task.size + Buffer.byteLength(text) > maxBodyBytes) {
      const message = `The result is over the limit of ${maxBodyBytes} bytes (MCP_MESH_MAX_BODY_BYTES).`;
      throw new MeshError(message, { code: "TOO_LARGE" });
    }
    task.append(text);
  }
}

function channelOf(task: Task): Channel {
  return {
    async progress({ progress, total, message }) {
      task.update("working", message, { progress: total ? progress / total : progress });
    },
  };
}
