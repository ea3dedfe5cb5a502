import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../protocol/errors.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import type { ListedTool } from "../../protocol/listed-tools.js";
import { ENVELOPE_KEYS } from "../../protocol/modern.js";
import type { WholeResult } from "../../protocol/results.js";
import { type Call, currentCall } from "../call.js";
import type { RelayedFields } from "../request.js";
import type { Catalog } from "./catalog.js";
import { type Definition, parseDefinition } from "./definition-checks.js";

/** What a gateway calls itself in the MCP handshake, by which a bridge knows not to adopt its tools. */
export const GATEWAY_SERVER_NAME = "meshctl-gateway";

export type { ListedTool };

export interface RelayParts {
  catalog: Catalog;
  /** Puts a definition into the catalog. */
  add(definition: Definition): void;
  /** Runs the tool of this name where it lives. The tool's own error is a RelayedError. */
  forward(name: string, args: JsonObject, call: Call): Promise<WholeResult>;
  /** Further options of `addTool`. */
  optionsOf?(tool: ListedTool): JsonObject;
}

/** The parameters of a request that a relay reads or sets itself. A server that offers no tasks ignores `task`. */
const OWN_FIELDS = new Set(["name", "arguments", "_meta", "task", "requestState", "inputResponses"]);
const OWN_META_KEYS = new Set(["progressToken", "traceparent", "tracestate", "baggage", ...ENVELOPE_KEYS]);

/** What the client of a tool's call has sent beside the arguments, less what concerns only the way to this relay. */
export function relayedFieldsOf({ request: { params = {} } }: Call): RelayedFields {
  const isPassedOn = (key: string): boolean => !OWN_META_KEYS.has(key) && !key.startsWith("meshctl/");
  return {
    fields: pick(params, (key) => !OWN_FIELDS.has(key)),
    meta: isObject(params._meta) ? pick(params._meta, isPassedOn) : undefined,
  };
}

/** Undefined if nothing is left. */
function pick(object: JsonObject, accepts: (key: string) => boolean): JsonObject | undefined {
  const keys = Object.keys(object).filter(accepts);
  return keys.length > 0 ? Object.fromEntries(keys.map((key) => [key, object[key]])) : undefined;
}

/** Keeps a catalog in step with tools that run elsewhere. Their schemas, arguments and results pass untouched. */
export class Relay {
  readonly #parts: RelayParts;
  readonly #relayed = new Map<string, ListedTool>();

  constructor(parts: RelayParts) {
    this.#parts = parts;
  }

  /** Touches only the tools that differ. Returns a sentence for each one that it had to leave out. */
  update(tools: readonly ListedTool[]): string[] {
    const wanted = new Map(tools.toReversed().map((tool) => [tool.name, tool]));
    for (const [name, tool] of this.#relayed) {
      if (isDeepStrictEqual(tool, wanted.get(name))) {
        continue;
      }
      this.#relayed.delete(name);
      this.#parts.catalog.remove(name);
    }
    const problems: string[] = [];
    for (const tool of tools) {
      try {
        if (wanted.get(tool.name) !== tool) {
          throw new Error("Another has the same name.");
        }
        if (!this.#relayed.has(tool.name)) {
          this.#add(tool);
        }
      } catch (error) {
        problems.push(`The tool "${tool.name}" is left out. ${messageOf(error)}`);
      }
    }
    return problems;
  }

  #add(tool: ListedTool): void {
    const { add, forward, optionsOf } = this.#parts;
    const { name, description, annotations } = tool;
    // Every handler runs within its call.
    const execute = (args: JsonObject): Promise<WholeResult> => forward(name, args, currentCall.getStore() as Call);
    const definition = parseDefinition("tool", { ...optionsOf?.(tool), name, description, annotations, execute });
    add({ ...definition, listed: tool, relayed: true });
    this.#relayed.set(name, tool);
  }
}
