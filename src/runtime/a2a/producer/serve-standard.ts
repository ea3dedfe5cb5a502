import { AgentCard, type SendMessageRequest, type StreamResponse } from "@a2a-js/sdk";
import { LegacyJsonRpcTransportHandler } from "@a2a-js/sdk/compat/v0_3/server";
import {
  ExtendedAgentCardNotConfiguredError,
  PushNotificationNotSupportedError,
  RequestMalformedError,
  TaskNotCancelableError,
  TaskNotFoundError,
  UnsupportedOperationError,
} from "@a2a-js/sdk/errors";
import { type A2ARequestHandler, JsonRpcTransportHandler, ServerCallContext } from "@a2a-js/sdk/server";
import { messageOf } from "../../../protocol/errors.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import { readMessage, writeEvent, writeTask } from "../standard.js";
import { listTasks } from "./list-tasks.js";
import { RPC, type RpcAnswer, type RpcRequest, rpcError } from "./rpc.js";
import type { Task } from "./task.js";
import type { ClientTasks } from "./tasks.js";

type Version = "1.0" | "0.3";

/** Answers a request in v1.0 or v0.3. The SDK reads it and writes the answer. */
export async function serveStandard(
  request: RpcRequest,
  version: Version,
  tasks: ClientTasks,
  card: () => JsonObject,
): Promise<RpcAnswer> {
  const Transport = version === "1.0" ? JsonRpcTransportHandler : LegacyJsonRpcTransportHandler;
  const answer = await new Transport(handlerOf(tasks, version, card)).handle(request, new ServerCallContext());
  if (Symbol.asyncIterator in answer) {
    return endingInError(answer, request.id);
  }
  // The SDK converts params without checking them, and reports what it trips over as a failure of its own.
  if (!("error" in answer && isObject(answer.error) && answer.error.code === RPC.internalError)) {
    return answer;
  }
  return rpcError(request.id, RPC.invalidParams, `The params are not in the form of A2A ${version}.`);
}

/** An event that the SDK cannot write in this version would otherwise cut the connection without a word. */
async function* endingInError(events: AsyncIterable<object>, id: RpcRequest["id"]): AsyncGenerator<object, void> {
  try {
    yield* events;
  } catch (error) {
    yield rpcError(id, RPC.serverError, messageOf(error));
  }
}

function handlerOf(tasks: ClientTasks, version: Version, card: () => JsonObject): A2ARequestHandler {
  const find = (id: string): Task => {
    const task = tasks.find(id);
    if (task) {
      return task;
    }
    throw new TaskNotFoundError("There is no such task, or it ended too long ago.");
  };
  const start = ({ message, configuration }: SendMessageRequest): Task => {
    if (!message?.parts.length) {
      throw new RequestMalformedError("A message with at least one part is required.");
    }
    if (configuration?.taskPushNotificationConfig) {
      throw new PushNotificationNotSupportedError();
    }
    if (!message.taskId) {
      return tasks.start(readMessage(message), version);
    }
    throw new UnsupportedOperationError(`The task is ${find(message.taskId).state} and takes no further messages.`);
  };
  const view = (task: Task, historyLength?: number): ReturnType<typeof writeTask> =>
    writeTask(task.snapshot({ historyLength }));
  // Not a generator itself: what it throws is then a plain error, and no event can slip by before the first read.
  const follow = (task: Task): AsyncGenerator<StreamResponse, void, undefined> => {
    const value = view(task);
    const events = task.follow(tasks.signal);
    return (async function* () {
      yield { payload: { $case: "task", value } };
      for await (const event of events) {
        yield writeEvent(event);
      }
    })();
  };
  const noPush = (): Promise<never> => Promise.reject(new PushNotificationNotSupportedError());

  return {
    getAgentCard: async () => AgentCard.fromJSON(card()),
    async sendMessage(request) {
      const task = start(request);
      if (!request.configuration?.returnImmediately) {
        await task.ended(tasks.signal);
      }
      return view(task, request.configuration?.historyLength);
    },
    sendMessageStream: (request) => follow(start(request)),
    getTask: async ({ id, historyLength }) => view(find(id), historyLength),
    async cancelTask({ id }) {
      const task = find(id);
      task.cancel();
      if (task.state === "canceled") {
        return view(task);
      }
      throw new TaskNotCancelableError(`The task has ended as ${task.state}.`);
    },
    resubscribe({ id }) {
      const task = find(id);
      if (!task.final || version === "0.3") {
        return follow(task);
      }
      throw new UnsupportedOperationError(`The task has ended as ${task.state}.`);
    },
    listTasks: async (request) => listTasks(request, tasks),
    getAuthenticatedExtendedAgentCard: () => Promise.reject(new ExtendedAgentCardNotConfiguredError()),
    createTaskPushNotificationConfig: noPush,
    getTaskPushNotificationConfig: noPush,
    listTaskPushNotificationConfigs: noPush,
    deleteTaskPushNotificationConfig: noPush,
  };
}
