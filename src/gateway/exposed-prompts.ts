import { RpcError } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { RPC_CODE } from "../protocol/json-rpc.js";
import { withoutFlawedFields } from "../protocol/listed-tools.js";
import type { Call } from "../runtime/call.js";
import type { Lists } from "./lists.js";
import type { MeshServer } from "./mesh-server.js";
import { prefixOf, publicNames } from "./names.js";

/** The prompts of the agents behind a gateway, under names that tell them apart. */
export class ExposedPrompts {
  /** Those that serve prompts. */
  servers: MeshServer[] = [];
  readonly #lists: Lists;
  readonly #bareNames: boolean;
  /** By the name that clients see, as of the last listing. */
  #listed = new Map<string | undefined, { label: string; name: string }>();

  constructor(lists: Lists, bareNames: boolean) {
    this.#lists = lists;
    this.#bareNames = bareNames;
  }

  async list(call: Call): Promise<JsonObject[]> {
    const entries = await this.#lists.read("prompts", this.servers, call);
    const addresses = entries.map(({ server, id }) => ({ ...server.address, tool: id }));
    const names = publicNames(addresses, this.#bareNames);
    this.#listed = new Map(
      entries.map(({ server, id }, position) => [names[position], { label: server.label, name: id }]),
    );
    return entries.map(({ fields }, position) => ({
      ...fields,
      name: names[position],
      arguments: argumentsOf(fields),
    }));
  }

  /** A prompt's server, and its name there. */
  async find(asked: string, call: Call): Promise<{ server: MeshServer; name: string }> {
    if (!this.#listed.has(asked)) {
      await this.list(call);
    }
    const listed = this.#listed.get(asked);
    for (const server of this.servers) {
      const prefix = prefixOf(server.address);
      if (listed?.label === server.label) {
        return { server, name: listed.name };
      }
      // A prompt that is not listed goes to the server that its name points to, which has the last word.
      if (!listed && asked.startsWith(prefix)) {
        return { server, name: asked.slice(prefix.length) };
      }
    }
    throw new RpcError({ code: RPC_CODE.invalidParams, message: `There is no prompt "${asked}".` });
  }
}

function argumentsOf({ arguments: listed }: JsonObject): JsonObject[] | undefined {
  return Array.isArray(listed) ? listed.filter(isObject).map(withoutFlawedFields) : undefined;
}
