import type { JsonObject } from "./json.js";
import { LIMITS } from "./limits.js";

export type HeaderMap = Record<string, string>;

export const HEADER = {
  /** Whole seconds that the caller will wait: MCP Mesh's form. */
  timeout: "x-mesh-timeout",
  /** The same in milliseconds, so that a deadline can shrink by less than a second a hop. */
  budget: "x-mesh-budget-ms",
  /** The tools that a call has passed through, as `agent:tool,agent:tool`. */
  path: "x-mesh-path",
  session: "x-mesh-session",
  /** Set by the registry's proxy, always: the verified caller that it relays for, if there is one. */
  onBehalf: "x-mesh-on-behalf-of",
  /** Set when a model of another entity asked for the call. Access rules must then let that provider in too. */
  askedBy: "x-mesh-asked-by",
  /** On an error response: the request was turned away before the tool ran. The value says why. */
  refused: "x-mesh-refused",
} as const;

const ALWAYS_PROPAGATED = ["x-mesh-calling-job-id", "x-mesh-calling-claim-epoch"];

/** Headers that describe one hop. Neither an allow-list nor a dependency's options can set them. */
const PER_HOP = new Set([
  ...["host", "connection", "keep-alive", "upgrade", "te", "trailer", "transfer-encoding", "expect", "origin"],
  ...["content-length", "content-type", "content-encoding", "accept", "accept-encoding", "proxy-authorization"],
  ...["mcp-session-id", "mcp-protocol-version", "mcp-method", "mcp-name", "last-event-id"],
  ...Object.values(HEADER),
]);

const NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export function isValidHeader(name: string, value: unknown): value is string {
  return typeof value === "string" && NAME.test(name) && VALUE.test(value);
}

/** The valid end-to-end headers among `headers` that `accepts` lets through, with names in lower case. */
export function pickHeaders(headers: object, accepts: (name: string) => boolean = () => true): HeaderMap {
  const picked: HeaderMap = {};
  for (const written in headers) {
    const name = written.toLowerCase();
    const value: unknown = Reflect.get(headers, written);
    if (!PER_HOP.has(name) && accepts(name) && isValidHeader(name, value)) {
      picked[name] = value.trim();
    }
  }
  return picked;
}

/** Tests lower-case header names against MCP_MESH_PROPAGATE_HEADERS: whole names, or prefixes that end in `*`. */
export function propagationRule(patterns: readonly string[]): (name: string) => boolean {
  const lower = [...ALWAYS_PROPAGATED, ...patterns.map((pattern) => pattern.toLowerCase())];
  const names = new Set(lower);
  const prefixes = lower.filter((pattern) => pattern.endsWith("*")).map((pattern) => pattern.slice(0, -1));
  return (name) => names.has(name) || prefixes.some((prefix) => name.startsWith(prefix));
}

/** Milliseconds that the sender of these headers will wait, if it says. */
export function budgetOf(headers: Record<string, unknown>): number | undefined {
  const budget = Number(headers[HEADER.budget] ?? Number(headers[HEADER.timeout]) * 1000);
  return budget > 0 ? Math.min(budget, LIMITS.seconds * 1000) : undefined;
}

export function setBudget(headers: HeaderMap, milliseconds: number): void {
  headers[HEADER.timeout] = String(Math.ceil(milliseconds / 1000));
  headers[HEADER.budget] = String(Math.ceil(milliseconds));
}

/** Leaves out the arguments that stand for headers between agents. */
export function visibleArguments({ _mesh_headers, _trace_id, _parent_span, ...visible }: JsonObject): JsonObject {
  return visible;
}

/** Whether any argument stands for a header. MCP Mesh's TypeScript agents send them that way. */
export function hasHiddenArguments(args: JsonObject): boolean {
  return "_mesh_headers" in args || "_trace_id" in args || "_parent_span" in args;
}

/** Whether a header is one by which members of the mesh tell each other about a call. */
export function isMeshHeader(name: string): boolean {
  return name.startsWith("x-mesh-") || name === "x-trace-id" || name === "x-parent-span";
}
