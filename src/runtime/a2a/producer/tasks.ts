import { randomUUID } from "node:crypto";
import { LRUCache } from "lru-cache";
import { callError, Refusal } from "../../../protocol/call-errors.js";
import { messageOf } from "../../../protocol/errors.js";
import { writeJson } from "../../../protocol/exact-json.js";
import { describeFailure, FAILURE_KEY } from "../../../protocol/failures.js";
import type { Call } from "../../call.js";
import type { Channel, Client } from "../../request.js";
import { chunkText, isStream, readStream } from "../../streams.js";
import type { WebRoute } from "../../web/route.js";
import type { A2AMessage, Protocol } from "../model.js";
import type { Skill } from "./skill.js";
import { Task } from "./task.js";

/** The tasks of one client, for the length of one request. */
export interface ClientTasks {
  /** Aborts when the client has gone. Its tasks go on. */
  readonly signal: AbortSignal;
  /** Set if `start` has thrown because the app is overloaded or stopping. */
  refusal?: Refusal;
  start(message: A2AMessage, protocol: Protocol, id?: string): Task;
  find(id: unknown): Task | undefined;
  /** The client's own tasks, in no order. With a `contextId`, only those of that context. */
  list(contextId: string | undefined): Task[];
}

const KEPT = { ttl: 5 * 60_000, max: 10_000, maxSize: 128 * 1024 * 1024 };
const UUID = /^[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}$/i;

/** A2A's entrance. It runs each task of a skill as a call, and keeps the task for a while after it ends. */
export class Tasks {
  readonly #skill: Skill;
  readonly #route: WebRoute;
  /** Bounded by the app's limit on calls in flight. */
  readonly #running = new Map<string, Task>();
  readonly #ended = new LRUCache<string, Task>({ ...KEPT, ttlAutopurge: true });

  constructor(skill: Skill, route: WebRoute) {
    this.#skill = skill;
    this.#route = route;
  }

  /** A caller that `auth` knows by name finds only its own tasks. `owner` decides which tasks it lists. */
  forClient(client: Client, owner: string | undefined, signal: AbortSignal): ClientTasks {
    const keyOf = (id: string): string => JSON.stringify([client.caller?.name, id]);
    const tasks: ClientTasks = {
      signal,
      find: (id) => {
        if (typeof id !== "string") {
          return undefined;
        }
        return this.#running.get(keyOf(id)) ?? this.#ended.get(keyOf(id));
      },
      list: (contextId) => {
        // A client with no identity shows that a context is its own by knowing an id that cannot be guessed.
        if (owner === undefined && !UUID.test(contextId ?? "")) {
          return [];
        }
        const all = [...this.#running.values(), ...this.#ended.values()];
        return all.filter((task) => task.owner === owner && (!contextId || task.contextId === contextId));
      },
      start: (message, protocol, id = randomUUID()) => {
        const contextId = message.contextId ?? (protocol === "early" ? id : randomUUID());
        const first = { messageId: randomUUID(), ...message, taskId: id, contextId };
        const task = new Task(id, contextId, first, protocol, owner);
        try {
          this.#run(task, client);
        } catch (error) {
          // The SDK makes a JSON-RPC error of whatever is thrown, but this one is to be an HTTP status.
          tasks.refusal = error instanceof Refusal ? error : undefined;
          throw error;
        }
        void this.#keep(keyOf(id), task);
        return task;
      },
    };
    return tasks;
  }

  async #keep(key: string, task: Task): Promise<void> {
    // The early version lets a client use an id again, and the earlier task must not be listed beside this one.
    this.#ended.delete(key);
    this.#running.set(key, task);
    const sent = writeJson(task.message).length;
    await task.ended();
    this.#running.delete(key);
    this.#ended.set(key, task, { size: Math.min(KEPT.maxSize, sent + task.size) });
  }

  #run(task: Task, client: Client): void {
    const call = this.#route.open({
      client,
      args: { message: task.message },
      channel: channelOf(task),
      invoke: (injected, { args }) => this.#skill.handler(injected, args.message as A2AMessage),
      encode: (value) => this.#appendResult(task, value, call),
    });
    const fail = (error: unknown): void =>
      task.update("failed", messageOf(error), { [FAILURE_KEY]: describeFailure(error, call.origin) });

    this.#route.serve(call).then(() => task.update("completed"), fail);
    task.cancellation.onabort = () => call.abort(callError("CANCELLED", "The task was cancelled."));
    // A deadline or a shutdown ends the task at once, whether or not the handler heeds it. This waits for a microtask,
    // so that a failure which is the cause of the abort is recorded first.
    call.onAbort((reason) => queueMicrotask(() => fail(reason)));
  }

  async #appendResult(task: Task, value: unknown, call: Call): Promise<void> {
    const { maxBodyBytes } = this.#route.app.runtime.config;
    for await (const chunk of readStream(isStream(value) ? value : [value], call.signal)) {
      const text = chunkText(chunk);
      if (task.size + Buffer.byteLength(text) > maxBodyBytes) {
        throw callError(
          "TOO_LARGE",
          `The result is over the limit of ${maxBodyBytes} bytes (MCP_MESH_MAX_BODY_BYTES).`,
        );
      }
      task.append(text);
    }
  }
}

function channelOf(task: Task): Channel {
  return {
    async progress({ progress, total, message }) {
      task.update("working", message, { progress: total ? progress / total : progress });
    },
  };
}
