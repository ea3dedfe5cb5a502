import * as z from "zod";
import { withoutQuery } from "../../../protocol/addresses.js";
import { MeshError } from "../../../protocol/errors.js";
import { isObject, readJson } from "../../../protocol/json.js";
import type { Protocol } from "../model.js";

/** One way to talk to an agent. */
export interface Endpoint {
  protocol: Protocol;
  binding: "JSONRPC" | "HTTP+JSON";
  url: URL;
  tenant: string;
}

/** What we need of an agent card of any version. */
export interface Card {
  description: string;
  /** The endpoints whose protocol we support, best first. */
  endpoints: Endpoint[];
  streaming: boolean;
  /** The kinds of credentials that it takes, with "bearer" for every kind that is sent as a bearer token. */
  schemes: string[];
  skills: { id: string; name: string; description: string; tags: string[] }[];
}

const CARD_PATHS = ["/.well-known/agent-card.json", "/.well-known/agent.json"];

const text = z.string().catch("");
const listOf = <T extends z.ZodType>(schema: T) =>
  z
    .array(schema.optional().catch(undefined))
    .catch([])
    .transform((items) => items.filter((item) => item !== undefined));

const cardSchema = z.object({
  name: z.string(),
  description: text,
  url: text,
  protocolVersion: text,
  preferredTransport: text,
  additionalInterfaces: listOf(z.object({ url: text, transport: text })),
  supportedInterfaces: listOf(z.object({ url: text, protocolBinding: text, protocolVersion: text, tenant: text })),
  capabilities: z.object({ streaming: z.boolean() }).catch({ streaming: false }),
  authentication: z.object({ schemes: listOf(z.string()) }).catch({ schemes: [] }),
  securitySchemes: z.record(z.string(), z.unknown()).catch({}),
  skills: listOf(z.object({ id: z.string().min(1), name: text, description: text, tags: listOf(z.string()) })),
});

/** Reads a card that was found for the agent at `base`. Undefined if the JSON is not a card. */
export function readCard(json: unknown, base: URL): Card | undefined {
  const { data: card } = cardSchema.safeParse(json);
  if (!card) {
    return undefined;
  }
  const schemes = [...card.authentication.schemes, ...Object.values(card.securitySchemes).map(schemeOf)];
  return {
    description: card.description,
    endpoints: endpointsOf(card, base),
    streaming: card.capabilities.streaming,
    schemes: [...new Set(schemes.map((scheme) => scheme.toLowerCase()))],
    skills: card.skills,
  };
}

/** The agent's URL, when `url` may be that of its card. */
export function baseOf(url: URL): URL {
  return withPath(url, url.pathname.replace(/\/\.well-known\/agent(-card)?\.json$/, ""));
}

/** Looks for the card below `url`, then at the root of its origin. Undefined if there is none. */
export async function findCard(url: URL, get: typeof fetch, signal: AbortSignal): Promise<Card | undefined> {
  const base = baseOf(url);
  const read = async (path: string): Promise<Card | undefined> => {
    const address = withPath(url, path);
    const response = await get(address, { signal, headers: { accept: "application/json", "a2a-version": "1.0" } });
    const body = await response.text();
    if (response.status < 500 && response.status !== 429) {
      return response.ok ? readCard(readJson(body).value, base) : undefined;
    }
    throw new MeshError(`Cannot read the agent card at ${withoutQuery(address)}: HTTP ${response.status}.`, {
      code: "A2A_FAILED",
    });
  };
  if (url.pathname.endsWith(".json")) {
    return read(url.pathname);
  }

  const prefix = trimmed(url);
  for (const path of CARD_PATHS) {
    const card = await read(prefix + path);
    if (card) {
      return card;
    }
  }
  for (const path of prefix ? CARD_PATHS : []) {
    const card = await read(path);
    // The card at the root may be that of another agent on the same host.
    const endpoints = card?.endpoints.filter((each) => each.protocol !== "early" && trimmed(each.url) === prefix);
    if (card && endpoints?.length) {
      return { ...card, endpoints };
    }
  }
  return undefined;
}

function endpointsOf(card: z.output<typeof cardSchema>, base: URL): Endpoint[] {
  const { url, protocolVersion, preferredTransport, additionalInterfaces, supportedInterfaces } = card;
  const isEarly = supportedInterfaces.length === 0 && !preferredTransport && /^(0\.1\b|$)/.test(protocolVersion);
  // MCP Mesh's cards often name an address that nobody can reach, and its own clients never read it.
  if (isEarly) {
    return [{ protocol: "early", binding: "JSONRPC", url: base, tenant: "" }];
  }

  const legacy = [{ url, transport: preferredTransport || "JSONRPC" }, ...additionalInterfaces];
  const offered = [
    ...supportedInterfaces,
    ...legacy.map(({ url, transport }) => ({ url, protocolBinding: transport, protocolVersion: "0.3", tenant: "" })),
  ];
  const usable = offered.flatMap(({ url, protocolBinding, protocolVersion, tenant }): Endpoint[] => {
    const binding = protocolBinding.toUpperCase();
    if ((binding !== "JSONRPC" && binding !== "HTTP+JSON") || !url || !URL.canParse(url, base.href)) {
      return [];
    }
    if (!/^([01](\.|$)|$)/.test(protocolVersion)) {
      return [];
    }
    const named = new URL(url, base);
    if (!/^https?:$/.test(named.protocol)) {
      return [];
    }
    // Behind a proxy or in a container, the card names an internal host. If the path matches, our URL is used instead.
    const reachable = named.origin !== base.origin && trimmed(named) === trimmed(base) ? base : named;
    return [{ protocol: protocolVersion.startsWith("0") ? "0.3" : "1.0", binding, url: reachable, tenant }];
  });
  const isElsewhere = ({ url }: Endpoint): number => Number(url.origin !== base.origin);
  const isOlder = ({ protocol }: Endpoint): number => Number(protocol !== "1.0");
  return usable.sort((a, b) => isElsewhere(a) - isElsewhere(b) || isOlder(a) - isOlder(b));
}

function schemeOf(scheme: unknown): string {
  if (!isObject(scheme)) {
    return "unknown";
  }
  // v0.3 tags a scheme with its type, and v1.0 wraps it in a key such as "oauth2SecurityScheme".
  const kind = String(typeof scheme.type === "string" ? scheme.type : (Object.keys(scheme)[0] ?? "unknown"));
  if (/^(oauth2|openIdConnect)/.test(kind)) {
    return "bearer";
  }
  const http = isObject(scheme.httpAuthSecurityScheme) ? scheme.httpAuthSecurityScheme : scheme;
  return typeof http.scheme === "string" ? http.scheme : kind.replace(/SecurityScheme$/, "");
}

function trimmed({ pathname }: URL): string {
  return pathname.replace(/\/$/, "");
}

function withPath(url: URL, pathname: string): URL {
  return Object.assign(new URL(url), { pathname });
}
