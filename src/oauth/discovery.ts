import {
  type AuthorizationServerMetadata,
  assertSecureTokenEndpoint,
  buildDiscoveryUrls,
  checkResourceAllowed,
  discoverOAuthServerInfo,
  extractWWWAuthenticateParams,
} from "@modelcontextprotocol/client";
import { redactorFor } from "../protocol/addresses.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { explained, hiding, oauthError } from "./errors.js";
import type { Fetch } from "./fetch.js";
import type { Authority } from "./store.js";
import type { Challenge } from "./token.js";

export interface Discovery {
  authority: Authority;
  /** Undefined for a server of MCP 2025-03-26 that publishes none, and has its endpoints at the default paths. */
  metadata: AuthorizationServerMetadata | undefined;
  /** What the server asks for, in its challenge or else in its metadata. */
  scope: string | undefined;
}

export function readChallenge(header: string | undefined): Challenge {
  // The SDK reads only a header that begins with this scheme, and a server may offer another one first.
  const bearer = /(?:^|,)\s*(Bearer\s.*)/i.exec(header ?? "")?.[1];
  if (!bearer) {
    return {};
  }
  const headers = { "www-authenticate": bearer.replace(/[^ -~]/g, " ") };
  return extractWWWAuthenticateParams(new Response(null, { headers }));
}

/** Finds a server's authorization server. The SDK checks that its metadata names the issuer that was asked. */
export async function discover(url: string, challenge: Challenge, fetchFn: Fetch): Promise<Discovery> {
  const { resourceMetadataUrl } = challenge;
  const found = await explained("The authorization server cannot be found", redactorFor(new URL(url)), () =>
    discoverOAuthServerInfo(url, { resourceMetadataUrl, fetchFn }),
  );
  const { authorizationServerUrl, authorizationServerMetadata: metadata, resourceMetadata } = found;
  const resource = resourceMetadata?.resource;
  // A server could otherwise have us fetch a token that is meant for another, and then use it there.
  if (resource && !checkResourceAllowed({ requestedResource: url, configuredResource: resource })) {
    throw oauthError(
      `The server's metadata is that of another resource, ${resource}.`,
      "If that is the server that you mean, use that URL.",
    );
  }
  if (!metadata && resourceMetadata?.authorization_servers?.length) {
    throw oauthError(`The authorization server ${authorizationServerUrl} publishes no metadata.`);
  }

  const revocationEndpoint = metadata && "revocation_endpoint" in metadata ? metadata.revocation_endpoint : undefined;
  const authority = {
    issuer: metadata?.issuer ?? authorizationServerUrl,
    tokenEndpoint: metadata?.token_endpoint ?? new URL("/token", authorizationServerUrl).href,
    revocationEndpoint: typeof revocationEndpoint === "string" ? revocationEndpoint : undefined,
    authMethods: metadata?.token_endpoint_auth_methods_supported ?? [],
    resource,
  };
  // Before a person is asked to approve a login that could not be completed.
  await explained(`${authority.issuer} cannot be used`, hiding(), async () =>
    assertSecureTokenEndpoint(authority.tokenEndpoint),
  );
  return {
    authority,
    metadata,
    scope: challenge.scope ?? (resourceMetadata?.scopes_supported?.join(" ") || undefined),
  };
}

/** Reads the metadata as it is written, because the SDK drops this endpoint from that of an OpenID provider. */
export function findRevocationEndpoint(issuer: string, fetchFn: Fetch): Promise<string | undefined> {
  return explained(`The metadata of ${issuer} cannot be read`, hiding(), async () => {
    for (const { url } of buildDiscoveryUrls(issuer)) {
      const response = await fetchFn(url, { headers: { accept: "application/json" } });
      if (response.status >= 500) {
        throw new Error(`HTTP ${response.status}`);
      }
      const metadata = response.ok ? tryParseJson(await response.text()) : undefined;
      if (isObject(metadata) && metadata.issuer === issuer && typeof metadata.revocation_endpoint === "string") {
        return metadata.revocation_endpoint;
      }
    }
    return undefined;
  });
}
