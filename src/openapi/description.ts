import { sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { $RefParser } from "@apidevtools/json-schema-ref-parser";
import type { HttpClient } from "../net/client.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { realPathOf } from "../system/files.js";
import { labelOf, readDocument } from "./documents.js";
import { type ApiSpec, isWebAddress } from "./spec.js";

const MAX_DOCUMENTS = 2000;

/** An OpenAPI or Swagger document, with the others that it may refer to. */
export interface Description {
  root: JsonObject;
  url: URL;
  isSwagger: boolean;
  /** What a `$ref` leads to. It throws with the reason if that cannot be had. */
  target(reference: string): unknown;
  /** The object that a value is or refers to. Anything else counts as an empty one. */
  follow(value: unknown): JsonObject;
}

export async function loadDescription({ source, allowRefs = [] }: ApiSpec, http: HttpClient): Promise<Description> {
  const { url, value } = await readDocument(isWebAddress(source) ? new URL(source) : pathToFileURL(source), http);
  const root = checkVersion(value, labelOf(url));
  const hasOthers = anchorReferences(root, url, { keepsLocal: true });

  /** Why a document is missing, by its URL. That matters only to the operations that need it. */
  const failures = new Map<string, string>();
  let documents = 0;
  async function readOther({ url: address }: { url: string }): Promise<JsonObject> {
    const wanted = withoutHash(address);
    try {
      if (++documents > MAX_DOCUMENTS) {
        throw new Error(`a description may have at most ${MAX_DOCUMENTS} files`);
      }
      const other = await readDocument(new URL(wanted), http, (place) => checkAllowed(place, url, allowRefs));
      anchorReferences(other.value, other.url, { keepsLocal: false });
      return other.value as JsonObject;
    } catch (error) {
      failures.set(wanted, messageOf(error));
      return {};
    }
  }

  // The parser reads nothing by itself.
  const references = await new $RefParser().resolve(url.href, root, {
    resolve: { external: hasOthers, file: false, http: false, allowed: { order: 1, canRead: true, read: readOther } },
    parse: { parsed: { order: 1, canParse: true, allowEmpty: true, parse: ({ data }: { data: unknown }) => data } },
  } as object);

  function target(reference: string): unknown {
    try {
      // One step only, so that each document on the way is seen to be there.
      const found = failures.has(withoutHash(reference)) ? undefined : references.get(reference, ONE_STEP);
      if (found !== undefined) {
        return found;
      }
    } catch {
      // Its message holds the whole URL, whose query may be a secret.
    }
    const pointer = reference.replace(/^[^#]*/, "");
    throw new Error(failures.get(withoutHash(reference)) ?? `its $ref to ${pointer || "a file"} leads nowhere`);
  }

  function follow(start: unknown): JsonObject {
    let current = start;
    for (const seen = new Set<string>(); isObject(current) && typeof current.$ref === "string"; ) {
      const { $ref, ...beside } = current;
      if (seen.has($ref)) {
        throw new Error("its $refs lead round in a circle");
      }
      seen.add($ref);
      current = { ...objectOf(target($ref)), ...beside };
    }
    return objectOf(current);
  }

  return { root, url, isSwagger: root.openapi === undefined, target, follow };
}

const ONE_STEP = { resolve: { external: false } };

export function objectOf(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

export function textOf(value: unknown): string | undefined {
  return typeof value === "string" || typeof value === "number" ? String(value) : undefined;
}

function checkVersion(value: unknown, label: string): JsonObject {
  const root = objectOf(value);
  const version = textOf(root.openapi ?? root.swagger);
  if (version !== undefined && (root.openapi === undefined ? /^2(\.0)?$/ : /^3(\.|$)/).test(version)) {
    return root;
  }
  const problem = version === undefined ? "has no `openapi` or `swagger` key" : `is of version ${version.slice(0, 20)}`;
  throw new MeshError(`${label} ${problem}.`, {
    code: "INVALID_CONFIG",
    hint: "meshctl reads OpenAPI 3.0 and 3.1, and Swagger 2.0.",
  });
}

/** Makes each `$ref` absolute, so that it means the same wherever its object is used. True if any leaves the document. */
function anchorReferences(document: unknown, base: URL, { keepsLocal }: { keepsLocal: boolean }): boolean {
  let leaves = false;
  // A set visits what is added during the loop, and what YAML's aliases share only once.
  const nodes = new Set([document]);
  for (const node of nodes) {
    for (const child of Object.values(node ?? {})) {
      if (typeof child === "object") {
        nodes.add(child);
      }
    }
    const reference = isObject(node) && typeof node.$ref === "string" ? node.$ref : undefined;
    if (reference !== undefined && !(keepsLocal && reference.startsWith("#")) && URL.canParse(reference, base.href)) {
      (node as JsonObject).$ref = new URL(reference, base).href;
      leaves = true;
    }
  }
  return leaves;
}

function withoutHash(reference: string): string {
  const address = reference.replace(/#.*/s, "");
  return URL.canParse(address) ? new URL(address).href : address;
}

function checkAllowed(place: URL, description: URL, allowRefs: readonly string[]): void {
  if (!allowRefs.some((allowed) => isWithin(place, allowed)) || (isFile(place) && !isFile(description))) {
    throw new Error(`its $ref to ${labelOf(place)} is not followed unless --allow-ref or allowRefs names that place`);
  }
}

const isFile = (url: URL): boolean => url.protocol === "file:";

function isWithin(place: URL, allowed: string): boolean {
  const isUnder = (path: string, top: string, separator: string): boolean =>
    path === top || path.startsWith(top.endsWith(separator) ? top : top + separator);
  if (!isWebAddress(allowed)) {
    return isFile(place) && !place.host && isUnder(realPathOf(fileURLToPath(place)), realPathOf(allowed), sep);
  }
  const { origin, pathname } = new URL(allowed);
  // A server may decode an escaped slash, and so climb out of the prefix.
  return place.origin === origin && !/%2f|%5c/i.test(place.pathname) && isUnder(place.pathname, pathname, "/");
}
