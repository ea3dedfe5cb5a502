import { AccessDeniedError, MeshError, messageOf } from "../protocol/errors.js";
import { RpcError } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { type Notification, RPC_CODE } from "../protocol/json-rpc.js";
import { withoutFlawedFields } from "../protocol/listed-tools.js";
import { readAllPages } from "../protocol/paging.js";
import type { Call } from "../runtime/call.js";
import type { Binding } from "../runtime/calling/binding.js";
import type { Host } from "../runtime/host.js";
import { LogThrottle } from "../system/log-throttle.js";
import { forwardMethod, type MeshServer } from "./mesh-server.js";

/** One slow server must not hold up the list of all the others for long. */
const LIST_SECONDS = 10;
const ASK_AGAIN_SECONDS = 30;

/** By the key of the list in its result: its method, and the field without which an entry is of no use. */
const LISTS = {
  resources: { method: "resources/list", idField: "uri" },
  resourceTemplates: { method: "resources/templates/list", idField: "uriTemplate" },
  prompts: { method: "prompts/list", idField: "name" },
} as const;

type List = keyof typeof LISTS;

export interface ListEntry {
  server: MeshServer;
  /** Its URI, template or name. */
  id: string;
  fields: JsonObject;
}

/** Reads one list of several servers. */
export class Lists {
  readonly #host: Host;
  readonly #warnings: LogThrottle;
  readonly #onStale: (notification: Notification) => void;
  readonly #last = new WeakMap<Binding, Partial<Record<List, unknown[]>>>();
  /** The lists that lack a server, and that clients will soon be told to read again. */
  readonly #incomplete = new Set<string>();

  constructor(host: Host, onStale: (notification: Notification) => void) {
    this.#host = host;
    this.#onStale = onStale;
    this.#warnings = new LogThrottle(host.log.warn);
  }

  /** A server that fails has its last list, or none. */
  async read(list: List, servers: Iterable<MeshServer>, call: Call | undefined): Promise<ListEntry[]> {
    const lists = await Promise.all([...servers].map((server) => this.#readOne(list, server, call)));
    return lists.flat();
  }

  async #readOne(list: List, server: MeshServer, call: Call | undefined): Promise<ListEntry[]> {
    const { method, idField } = LISTS[list];
    const readPage = (params: JsonObject): Promise<JsonObject> =>
      forwardMethod(this.#host, server, call, { method, params, timeout: LIST_SECONDS });
    const last = this.#last.get(server.binding) ?? {};
    this.#last.set(server.binding, last);
    try {
      last[list] = await readAllPages(readPage, list);
    } catch (error) {
      call?.throwIfAborted();
      const lacksTheList = error instanceof RpcError && error.body.code === RPC_CODE.methodNotFound;
      if (lacksTheList || error instanceof AccessDeniedError) {
        last[list] = [];
      }
      if (!lacksTheList) {
        this.#warnings.log(server.label, `${method} failed at ${server.label}: ${messageOf(error)}`);
      }
      if (!last[list]) {
        this.#askAgainLater(list, error);
      }
    }
    const listed = last[list] ?? [];
    return listed.filter(isObject).flatMap((entry) => {
      const id = entry[idField];
      const name = typeof entry.name === "string" ? entry.name : id;
      return typeof id === "string" ? [{ server, id, fields: withoutFlawedFields({ ...entry, name }) }] : [];
    });
  }

  /** A client keeps a list until it is told of a change. */
  #askAgainLater(list: List, error: unknown): void {
    const method = `notifications/${list === "prompts" ? "prompts" : "resources"}/list_changed`;
    if (this.#incomplete.has(method)) {
      return;
    }
    this.#incomplete.add(method);
    const seconds = (error instanceof MeshError && error.retryAfter) || ASK_AGAIN_SECONDS;
    setTimeout(() => {
      this.#incomplete.delete(method);
      this.#onStale({ method });
    }, seconds * 1000).unref();
  }
}
