import { isDeepStrictEqual } from "node:util";
import type { Redact } from "../../../protocol/addresses.js";
import { MeshError, messageOf, redactError } from "../../../protocol/errors.js";
import { describeIssues } from "../../../protocol/issues.js";
import type { Logger } from "../../../system/log.js";
import { sleep } from "../../../system/waiting.js";
import type { AgentConfig } from "../../config.js";
import { messageSchema } from "../early.js";
import { type A2AMessage, type A2ATask, eventsOf, isFinal, isSettled, type TaskEvent, textMessage } from "../model.js";
import { responseOf, StreamReader } from "./answers.js";
import type { RemoteAgentConfig } from "./config.js";
import type { Dialect } from "./dialects.js";
import { Operation } from "./operation.js";
import { RemoteAgent } from "./remote-agent.js";
import type { A2ACallOptions, A2AClient, A2AEvent, A2AJob, A2AResponse } from "./types.js";

/** Most tasks are quick, so the first polls come sooner than the poll interval. */
const FIRST_POLL_MS = 10;
const CANCEL_TIMEOUT_MS = 5000;

type Step<T> = (dialect: Dialect, signal: AbortSignal, named: (taskId: string) => void) => Promise<T>;

export class A2ATaskClient implements A2AClient {
  readonly #config: RemoteAgentConfig;
  readonly #agent: RemoteAgent;
  readonly #log: Logger;

  constructor(config: RemoteAgentConfig, agent: AgentConfig, log: Logger) {
    this.#config = config;
    this.#agent = new RemoteAgent(config, agent, log);
    this.#log = log;
  }

  async send(given: A2AMessage | string, options?: A2ACallOptions): Promise<A2AResponse> {
    const message = checkMessage(given);
    return this.#run("send", options, async (dialect, signal, named) => {
      const task = await dialect.send(message, signal, named);
      named(task.id);
      return this.#outcome(dialect, task, signal);
    });
  }

  async submit(given: A2AMessage | string, options?: A2ACallOptions): Promise<A2AJob> {
    const message = checkMessage(given);
    let known = await this.#run("submit", options, (dialect, signal, named) => dialect.send(message, signal, named));
    const taskId = known.id;
    // A final state never changes, and some agents forget a task as soon as it has one.
    const update = async (name: string, step: Step<A2ATask>, options?: A2ACallOptions): Promise<A2ATask> => {
      if (!isFinal(known.status.state)) {
        known = await this.#run(name, options, step);
      }
      return known;
    };
    const status: Step<A2ATask> = (dialect, signal) => dialect.get(taskId, signal);
    const wait: Step<A2ATask> = async (dialect, signal) => (await this.#outcome(dialect, known, signal)).rawTask;
    const cancel: Step<A2ATask> = (dialect, signal) =>
      dialect.cancel(taskId, signal).catch(async (error) => {
        const task = await dialect.get(taskId, signal);
        if (isFinal(task.status.state)) {
          return task;
        }
        throw error;
      });
    return {
      taskId,
      status: () => update("status", status),
      wait: async (options) => successOf(responseOf(await update("wait", wait, options)), this.#agent.redact),
      cancel: () => update("cancel", cancel),
    };
  }

  async *subscribe(given: A2AMessage | string, options: A2ACallOptions = {}): AsyncGenerator<A2AEvent, void> {
    const message = checkMessage(given);
    const operation = new Operation("subscribe", this.#agent.name, options);
    const { signal } = operation;
    let abandon: (() => void) | undefined;
    try {
      const { dialect, streaming } = await this.#agent.connect(signal);
      const named = (taskId: string): void => {
        abandon = () => this.#abandon(dialect, taskId);
      };
      const events = streaming ? dialect.stream(message, signal, named) : this.#polled(dialect, message, signal, named);
      const reader = new StreamReader();
      for await (const event of events) {
        const final = event.kind === "status" && isSettled(event.status.state);
        if (final) {
          abandon = undefined;
        } else {
          named(event.taskId);
        }
        yield* reader.read(event);
        if (final) {
          return;
        }
      }
      throw new Error("its stream ended before the task did");
    } catch (error) {
      this.#agent.forget();
      redactError(error, this.#agent.redact);
      throw operation.fail(error);
    } finally {
      operation.end();
      abandon?.();
    }
  }

  /** Runs a step within the time limit. If it fails once the task's id is known, that task is cancelled. */
  async #run<T>(name: string, options: A2ACallOptions = {}, step: Step<T>): Promise<T> {
    const { timeoutMs = this.#config.timeoutMs, signal } = options;
    const operation = new Operation(name, this.#agent.name, { timeoutMs, signal });
    let abandon: (() => void) | undefined;
    try {
      const { dialect } = await this.#agent.connect(operation.signal);
      return await step(dialect, operation.signal, (taskId) => {
        abandon = () => this.#abandon(dialect, taskId);
      });
    } catch (error) {
      this.#agent.forget();
      abandon?.();
      redactError(error, this.#agent.redact);
      throw operation.fail(error);
    } finally {
      operation.end();
    }
  }

  async #outcome(dialect: Dialect, first: A2ATask, signal: AbortSignal): Promise<A2AResponse> {
    let last = first;
    for await (const task of this.#poll(dialect, first, signal)) {
      last = task;
    }
    return responseOf(last);
  }

  /** Polls a task, and yields each state until it has settled. */
  async *#poll(dialect: Dialect, first: A2ATask, signal: AbortSignal): AsyncGenerator<A2ATask> {
    let task = first;
    for (let pauseMs = FIRST_POLL_MS; !isSettled(task.status.state); pauseMs *= 2) {
      yield task;
      await sleep(Math.min(pauseMs, this.#config.pollIntervalMs), signal);
      task = await dialect.get(task.id, signal);
    }
    yield task;
  }

  /** The events of an agent that cannot stream: each new status, and the artifacts at the end. */
  async *#polled(dialect: Dialect, ...sending: Parameters<Dialect["send"]>): AsyncGenerator<TaskEvent> {
    let told: A2ATask["status"] | undefined;
    for await (const task of this.#poll(dialect, await dialect.send(...sending), sending[1])) {
      if (isSettled(task.status.state)) {
        yield* eventsOf(task);
      } else if (!isDeepStrictEqual(task.status, told)) {
        yield* eventsOf({ ...task, artifacts: [] });
      }
      told = task.status;
    }
  }

  /** Nobody waits for this task any more, so the agent is told to stop working on it. */
  #abandon(dialect: Dialect, taskId: string): void {
    dialect
      .cancel(taskId, AbortSignal.timeout(CANCEL_TIMEOUT_MS))
      .catch((error) =>
        this.#log.debug(`Cannot cancel the A2A task ${taskId}: ${this.#agent.redact(messageOf(error))}`),
      );
  }
}

function checkMessage(given: unknown): A2AMessage {
  const { data, error } = messageSchema.safeParse(typeof given === "string" ? textMessage("user", given) : given);
  if (data) {
    return data;
  }
  throw new MeshError(`This is not an A2A message: ${describeIssues(error.issues)}.`, {
    code: "INVALID_INPUT",
    hint: 'Pass a string, or { role: "user", parts: [{ type: "text", text }] }.',
  });
}

function successOf(response: A2AResponse, redact: Redact): A2AResponse {
  const { state, taskId, statusText } = response;
  if (state === "completed" || !isFinal(state)) {
    return response;
  }
  throw new MeshError(`The A2A task ${taskId} ended as ${state}${statusText ? `: ${redact(statusText)}` : "."}`, {
    code: state === "canceled" ? "A2A_TASK_CANCELED" : "A2A_TASK_FAILED",
  });
}
