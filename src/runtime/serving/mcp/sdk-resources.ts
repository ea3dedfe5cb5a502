import {
  INVALID_PARAMS,
  ProtocolError,
  type ReadResourceResult,
  ResourceNotFoundError,
  type Server,
  UriTemplate,
} from "@modelcontextprotocol/server";
import { messageOf } from "../../../protocol/errors.js";
import { writeJson } from "../../../protocol/exact-json.js";
import { RpcError } from "../../../protocol/failures.js";
import type { JsonObject } from "../../../protocol/json.js";
import type { Catalog } from "../../offerings/catalog.js";
import type { Offering } from "../../offerings/offering.js";
import type { SdkCalls } from "./sdk-call.js";
import { protocolErrorOf } from "./sdk-verbatim.js";
import type { Subscriptions } from "./subscriptions.js";

export function serveResources(server: Server, catalog: Catalog, calls: SdkCalls): void {
  const listed = () =>
    catalog
      .ofKind("resource")
      .map(({ definition: { name, description, uri = "", mimeType } }) => ({ name, description, uri, mimeType }));

  server.setRequestHandler("resources/list", () => ({
    resources: listed().filter(({ uri }) => !UriTemplate.isTemplate(uri)),
  }));
  server.setRequestHandler("resources/templates/list", () => {
    const templates = listed().filter(({ uri }) => UriTemplate.isTemplate(uri));
    return { resourceTemplates: templates.map(({ uri, ...rest }) => ({ ...rest, uriTemplate: uri })) };
  });
  server.setRequestHandler("resources/read", ({ params: { uri } }, context) => {
    const { resource, variables } = findResource(catalog.ofKind("resource"), uri);
    return calls.read(context, resource, variables, (value) => ({ contents: [contentsOf(value, uri, resource)] }));
  });
}

export function serveSubscriptions(
  server: Server,
  subscriptions: Subscriptions,
  { relayed }: Catalog,
  calls: SdkCalls,
): void {
  server.setRequestHandler("resources/subscribe", async ({ params: { uri } }, context) => {
    if (relayed) {
      calls.checkAccess(context, relayed.rules);
    }
    await subscriptions.add(uri).catch((error) => {
      throw error instanceof RpcError ? protocolErrorOf(error.body, false) : new Error(messageOf(error));
    });
    return {};
  });
  server.setRequestHandler("resources/unsubscribe", ({ params: { uri } }) => {
    subscriptions.delete(uri);
    return {};
  });
}

/** A resource with exactly this URI goes before any template. */
function findResource(resources: Offering[], uri: string): { resource: Offering; variables: JsonObject } {
  const exact = resources.find(({ definition }) => definition.uri === uri && !UriTemplate.isTemplate(uri));
  if (exact) {
    return { resource: exact, variables: {} };
  }
  for (const resource of resources) {
    const matched = new UriTemplate(resource.definition.uri ?? "").match(uri);
    if (matched) {
      return { resource, variables: decodeVariables(matched, uri) };
    }
  }
  throw new ResourceNotFoundError(uri);
}

function decodeVariables(matched: object, uri: string): JsonObject {
  try {
    return Object.fromEntries(
      Object.entries(matched).map(([name, value]) => [name, decodeURIComponent(String(value))]),
    );
  } catch {
    throw new ProtocolError(INVALID_PARAMS, `${uri} has a malformed percent escape.`);
  }
}

function contentsOf(
  value: unknown,
  uri: string,
  { definition: { mimeType } }: Offering,
): ReadResourceResult["contents"][number] {
  if (value === undefined) {
    throw new ResourceNotFoundError(uri);
  }
  if (typeof value === "string") {
    return { uri, mimeType: mimeType ?? "text/plain", text: value };
  }
  if (value instanceof Uint8Array) {
    return { uri, mimeType: mimeType ?? "application/octet-stream", blob: Buffer.from(value).toString("base64") };
  }
  return { uri, mimeType: mimeType ?? "application/json", text: writeJson(value) };
}
