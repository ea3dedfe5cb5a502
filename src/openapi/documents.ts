// Reads the files and URLs that a description is made of.
import { fileURLToPath } from "node:url";
import { CORE_SCHEMA, load, mergeTag, YAMLException } from "js-yaml";
import type { HttpClient } from "../net/client.js";
import { redactorFor, urlProblem, withoutQuery } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { readJson } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { readBytes } from "../system/files.js";
import { decodeText } from "../system/text-file.js";
import { bodyOf, MAX_REDIRECTS, redirectOf } from "./responses.js";

const FETCH_TIMEOUT_MS = 20_000;
/** How many more values than characters a YAML file may stand for through its aliases. */
const MAX_ALIASED_VALUES = 1_000_000;

export interface Document {
  /** Where it was found, after any redirects. */
  url: URL;
  value: unknown;
}

/** `check` throws for a place that must not be read. */
export async function readDocument(start: URL, http: HttpClient, check?: (url: URL) => void): Promise<Document> {
  check?.(start);
  const { url, bytes } =
    start.protocol === "file:"
      ? { url: start, bytes: readBytes(fileURLToPath(start), LIMITS.apiDescriptionBytes) }
      : await download(start, http, check);
  return { url, value: parse(decodeText(bytes, labelOf(url)), labelOf(url)) };
}

export function labelOf(url: URL): string {
  return url.protocol === "file:" && !url.host ? fileURLToPath(url) : withoutQuery(url);
}

async function download(
  start: URL,
  http: HttpClient,
  check?: (url: URL) => void,
): Promise<{ url: URL; bytes: Buffer }> {
  const limits = { timeoutMs: FETCH_TIMEOUT_MS, maxBytes: LIMITS.apiDescriptionBytes };
  const headers = { accept: "application/json, application/yaml, */*", "user-agent": "meshctl" };
  try {
    let url = start;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const request = { method: "GET", path: url.pathname + url.search, headers };
      const response = await http.request({ origin: url.origin }, request, limits);
      if (response.status === 200) {
        return { url, bytes: await bodyOf(response, limits.maxBytes) };
      }
      const next = redirectOf(response, url);
      if (!next || urlProblem(next.href)) {
        throw new Error(`HTTP ${response.status}`);
      }
      check?.(next);
      url = next;
    }
    throw new Error("it redirects too often");
  } catch (error) {
    const reason = redactorFor(start)(messageOf(error)).replace(/\.$/, "");
    throw new MeshError(`Cannot fetch ${labelOf(start)}: ${reason}.`, { code: "UNAVAILABLE" });
  }
}

function parse(text: string, label: string): unknown {
  const refuse = (problem: string): MeshError => new MeshError(`${label} ${problem}.`, { code: "INVALID_CONFIG" });
  if (/^\s*</.test(text)) {
    throw refuse("is a web page or XML. Give the address of the JSON or YAML that the page shows");
  }
  const { value, excess } = /^\s*\{/.test(text) ? readJson(text) : {};
  if (excess) {
    throw refuse(excess);
  }
  return value ?? parseYaml(text, refuse);
}

/** The `yaml` package, which reads stack files, takes seven times as long for a large description. */
function parseYaml(text: string, refuse: (problem: string) => MeshError): unknown {
  let document: unknown;
  try {
    document = load(text, { schema: CORE_SCHEMA.withTags(mergeTag), json: true, maxDepth: LIMITS.depth });
  } catch (error) {
    // Its whole message quotes the lines around the mistake.
    const { reason = messageOf(error), mark } = error instanceof YAMLException ? error : {};
    throw refuse(`is neither JSON nor YAML: ${reason}${mark ? ` (line ${mark.line + 1})` : ""}`);
  }
  let allowance = text.length + MAX_ALIASED_VALUES;
  const checkSize = (value: unknown, depth: number): void => {
    if (depth > LIMITS.depth || --allowance < 0) {
      throw refuse("has aliases that make it endless, or too large");
    }
    for (const child of typeof value === "object" ? Object.values(value ?? {}) : []) {
      checkSize(child, depth + 1);
    }
  };
  checkSize(document, 0);
  return document;
}
