import type { ListTasksRequest, ListTasksResponse } from "@a2a-js/sdk";
import { RequestMalformedError } from "@a2a-js/sdk/errors";
import * as z from "zod";
import { tryParseJson } from "../../../protocol/json.js";
import { readState, writeTask } from "../standard.js";
import type { Task } from "./task.js";
import type { ClientTasks } from "./tasks.js";

/** A place in the order of the list. It stays valid when the task that was there changes or is dropped. */
type Position = Pick<Task, "updatedAt" | "id">;

const PAGE_SIZE = { default: 50, max: 100 };
/** A page ends early once the artifacts in it come to this. */
const PAGE_BYTES = 4 * 1024 * 1024;

const timestampSchema = z.iso.datetime({ offset: true });
const positionSchema = z.object({ updatedAt: z.number(), id: z.string() });

/** `ListTasks` of A2A 1.0: a page of the client's tasks, with the most recently updated first. */
export function listTasks(request: ListTasksRequest, tasks: ClientTasks): ListTasksResponse {
  const { contextId, pageToken, pageSize = PAGE_SIZE.default, historyLength, includeArtifacts } = request;
  if (!Number.isInteger(pageSize) || pageSize < 1 || pageSize > PAGE_SIZE.max) {
    throw new RequestMalformedError(`pageSize must be a whole number from 1 to ${PAGE_SIZE.max}.`);
  }
  if (historyLength !== undefined && !(Number.isInteger(historyLength) && historyLength >= 0)) {
    throw new RequestMalformedError("historyLength must be a whole number that is not negative.");
  }
  const after = pageToken ? readPageToken(pageToken) : undefined;
  const matching = tasks
    .list(contextId || undefined)
    .filter(filterOf(request))
    .sort(newestFirst);
  const remaining = after ? matching.filter((task) => newestFirst(after, task) < 0) : matching;

  const page: Task[] = [];
  let bytes = 0;
  for (const task of remaining) {
    if (page.length === pageSize || bytes >= PAGE_BYTES) {
      break;
    }
    page.push(task);
    bytes += includeArtifacts ? task.size : 0;
  }
  const last = page.at(-1);
  return {
    tasks: page.map((task) => writeTask(task.snapshot({ artifacts: Boolean(includeArtifacts), historyLength }))),
    nextPageToken: last && page.length < remaining.length ? writePageToken(last) : "",
    pageSize,
    totalSize: matching.length,
  };
}

function filterOf({ status, statusTimestampAfter }: ListTasksRequest): (task: Task) => boolean {
  const state = readState(status);
  if (!state) {
    throw new RequestMalformedError("status must be a task's state, such as TASK_STATE_WORKING.");
  }
  if (statusTimestampAfter && !timestampSchema.safeParse(statusTimestampAfter).success) {
    throw new RequestMalformedError("statusTimestampAfter must be a time such as 2026-01-31T12:00:00Z.");
  }
  const since = statusTimestampAfter ? Date.parse(statusTimestampAfter) : 0;
  return (task) => (state === "unknown" || task.state === state) && task.updatedAt >= since;
}

function newestFirst(a: Position, b: Position): number {
  return b.updatedAt - a.updatedAt || Number(a.id < b.id) - Number(a.id > b.id);
}

function writePageToken({ updatedAt, id }: Position): string {
  return Buffer.from(JSON.stringify({ updatedAt, id })).toString("base64url");
}

function readPageToken(token: string): Position {
  const { data } = positionSchema.safeParse(tryParseJson(Buffer.from(token, "base64url").toString()));
  if (data) {
    return data;
  }
  throw new RequestMalformedError("pageToken is not one that this agent gave.");
}
