import { MeshError, messageOf } from "../protocol/errors.js";
import type { JsonObject } from "../protocol/json.js";
import { didYouMean } from "../protocol/suggest.js";
import { wildcardPattern } from "../protocol/wildcards.js";
import { type Description, listOf, objectOf, textOf } from "./description.js";
import { type ApiSpec, METHODS, type Method, type OperationFilter } from "./spec.js";

/** Leaves room for a number within the 128 characters that MCP allows a tool's name. */
const MAX_NAME_LENGTH = 120;

/** An operation as the description has it. */
export interface Operation {
  /** Of its tool. It does not depend on the filters. */
  name: string;
  id: string | undefined;
  method: Method;
  path: string;
  tags: string[];
  pathItem: JsonObject;
  written: JsonObject;
}

export function isSafe(method: Method): boolean {
  return ["get", "head", "options", "trace"].includes(method);
}

export function listOperations({ root, follow }: Description, warn: (message: string) => void): Operation[] {
  const operations: Operation[] = [];
  for (const [path, item] of Object.entries(objectOf(root.paths)).filter(([key]) => !key.startsWith("x-"))) {
    try {
      const pathItem = follow(item);
      for (const method of METHODS.filter((each) => pathItem[each])) {
        const written = follow(pathItem[method]);
        const id = textOf(written.operationId);
        const tags = listOf(written.tags).flatMap((tag) => textOf(tag) ?? []);
        operations.push({ name: nameOf(id, method, path), id, method, path, tags, pathItem, written });
      }
    } catch (error) {
      warn(`The path ${path} is left out: ${messageOf(error).replace(/\.$/, "")}.`);
    }
  }
  numberTwins(operations);
  return operations;
}

/** `repos/get` becomes `repos_get`. Without an id, `GET /pets/{id}` becomes `get_pets_by_id`. */
function nameOf(id: string | undefined, method: Method, path: string): string {
  const clean = (text: string): string =>
    text
      .split(/[^\w-]+/)
      .filter((word) => word !== "")
      .join("_")
      .slice(0, MAX_NAME_LENGTH);
  return clean(id ?? "") || clean(`${method} ${path.replaceAll("{", " by ")}`);
}

/** An operation whose id is its name keeps it. Otherwise the first does. */
function numberTwins(operations: readonly Operation[]): void {
  const wanted = new Set(operations.map(({ name }) => name));
  const taken = new Set<string>();
  const isExact = ({ id, name }: Operation): number => Number(id === name);
  for (const operation of operations.toSorted((one, other) => isExact(other) - isExact(one))) {
    const stem = operation.name;
    for (let count = 2; taken.has(operation.name) || (count > 2 && wanted.has(operation.name)); count++) {
      operation.name = `${stem}_${count}`;
    }
    taken.add(operation.name);
  }
}

const FILTERED: Record<keyof OperationFilter, { noun: string; valuesOf(operation: Operation): string[] }> = {
  tags: { noun: "tag", valuesOf: ({ tags }) => tags },
  methods: { noun: "method", valuesOf: ({ method }) => [method] },
  operations: { noun: "id or name", valuesOf: ({ id, name }) => (id === undefined ? [name] : [id, name]) },
};

export function chooseOperations(all: Operation[], { include = {}, exclude = {} }: ApiSpec): Operation[] {
  const required = matchesOf(include, all);
  const unwanted = matchesOf(exclude, all);
  return all.filter(
    (operation) => required.every((list) => list.has(operation)) && !unwanted.some((list) => list.has(operation)),
  );
}

/** The operations that each list matches. A word that matches none is an error: a typo must not offer what was to be hidden. */
function matchesOf(filter: OperationFilter, all: Operation[]): Set<Operation>[] {
  const kinds = (Object.keys(FILTERED) as (keyof OperationFilter)[]).filter((kind) => filter[kind]);
  return kinds.map((kind) => {
    const { noun, valuesOf } = FILTERED[kind];
    const matching = (filter[kind] ?? []).flatMap((word) => {
      const pattern = wildcardPattern(word);
      const found = all.filter((operation) => valuesOf(operation).some((value) => pattern.test(value)));
      if (found.length === 0 && kind !== "methods") {
        const hint = didYouMean(word, [...new Set(all.flatMap(valuesOf))]);
        throw new MeshError(`No operation has the ${noun} "${word}".`, { code: "INVALID_CONFIG", hint });
      }
      return found;
    });
    return new Set(matching);
  });
}
