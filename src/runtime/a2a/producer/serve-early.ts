import * as z from "zod";
import { describeIssues, parseOptionsFor } from "../../../protocol/issues.js";
import { LIMITS } from "../../../protocol/limits.js";
import { messageSchema, writeEvent, writeTask } from "../early.js";
import { eventsOf } from "../model.js";
import { RPC, type RpcAnswer, type RpcRequest, rpcError } from "./rpc.js";
import type { Task } from "./task.js";
import type { ClientTasks } from "./tasks.js";

const name = z.string().max(LIMITS.nameLength).nullish();
const sendSchema = z.object({
  id: name,
  sessionId: name,
  message: z.preprocess((given) => given ?? {}, messageSchema),
});

/** Answers a request in the protocol before 0.2, where the client names the task. */
export async function serveEarly({ id, method, params }: RpcRequest, tasks: ClientTasks): Promise<RpcAnswer> {
  const answer = (result: object): object => ({ jsonrpc: "2.0", id, result });
  const task = method.startsWith("tasks/send") ? start(params, tasks) : tasks.find(params.id);
  if (typeof task !== "object") {
    return rpcError(id, RPC.invalidParams, task ?? "There is no such task.");
  }

  if (method === "tasks/sendSubscribe" || method === "tasks/resubscribe") {
    const past = eventsOf(task.snapshot());
    const coming = task.final ? [] : task.follow(tasks.signal);
    return (async function* () {
      for (const events of [past, coming]) {
        for await (const event of events) {
          yield answer(writeEvent(event));
        }
      }
    })();
  }
  if (method === "tasks/send") {
    await task.ended(tasks.signal);
  }
  if (method === "tasks/cancel") {
    task.cancel();
  }
  return answer(writeTask(task.snapshot()));
}

/** The new task, or why there is none. */
function start(params: unknown, tasks: ClientTasks): Task | string {
  const { data, error } = sendSchema.safeParse(params, parseOptionsFor(params));
  if (!data) {
    return `Invalid params: ${describeIssues(error.issues)}.`;
  }
  const { id, sessionId, message } = data;
  // MCP Mesh lets a client use an id again once its task is over.
  const earlier = tasks.find(id);
  if (earlier && !(earlier.final && earlier.protocol === "early")) {
    return `The task id "${id}" is in use.`;
  }
  return tasks.start({ ...message, contextId: sessionId || undefined }, "early", id || undefined);
}
