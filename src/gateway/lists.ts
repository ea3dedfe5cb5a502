import { messageOf } from "../protocol/errors.js";
import { RpcError } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { RPC_CODE } from "../protocol/json-rpc.js";
import { withoutFlawedFields } from "../protocol/listed-tools.js";
import { readAllPages } from "../protocol/paging.js";
import type { Call } from "../runtime/call.js";
import type { Host } from "../runtime/host.js";
import { LogThrottle } from "../system/log-throttle.js";
import { forwardMethod, type MeshServer } from "./mesh-server.js";

/** One slow server must not hold up the list of all the others for long. */
const LIST_SECONDS = 10;

/** By the key of the list in its result: its method, and the field without which an entry is of no use. */
const LISTS = {
  resources: { method: "resources/list", idField: "uri" },
  resourceTemplates: { method: "resources/templates/list", idField: "uriTemplate" },
  prompts: { method: "prompts/list", idField: "name" },
} as const;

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

  constructor(host: Host) {
    this.#host = host;
    this.#warnings = new LogThrottle(host.log.warn);
  }

  /** A server that fails is left out. */
  async read(list: keyof typeof LISTS, servers: Iterable<MeshServer>, call: Call | undefined): Promise<ListEntry[]> {
    const lists = await Promise.all([...servers].map((server) => this.#readOne(list, server, call)));
    return lists.flat();
  }

  async #readOne(list: keyof typeof LISTS, server: MeshServer, call: Call | undefined): Promise<ListEntry[]> {
    const { method, idField } = LISTS[list];
    const readPage = (params: JsonObject): Promise<JsonObject> =>
      forwardMethod(this.#host, server, call, { method, params, timeout: LIST_SECONDS });
    let listed: unknown[];
    try {
      listed = await readAllPages(readPage, list);
    } catch (error) {
      const lacksTheList = error instanceof RpcError && error.body.code === RPC_CODE.methodNotFound;
      if (!lacksTheList) {
        this.#warnings.log(server.label, `${method} leaves out ${server.label}: ${messageOf(error)}`);
      }
      return [];
    }
    return listed.filter(isObject).flatMap((entry) => {
      const id = entry[idField];
      const name = typeof entry.name === "string" ? entry.name : id;
      return typeof id === "string" ? [{ server, id, fields: withoutFlawedFields({ ...entry, name }) }] : [];
    });
  }
}
