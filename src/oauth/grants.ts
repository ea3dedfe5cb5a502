// The requests to an authorization server's token endpoint and its revocation endpoint.
import {
  type AuthorizationServerMetadata,
  assertSecureTokenEndpoint,
  ClientCredentialsProvider,
  exchangeAuthorization,
  fetchToken,
  type OAuthClientInformationMixed,
  type OAuthTokens,
  refreshAuthorization,
  selectClientAuthMethod,
} from "@modelcontextprotocol/client";
import { findRevocationEndpoint } from "./discovery.js";
import { explained, hiding, oauthError } from "./errors.js";
import type { Fetch } from "./fetch.js";
import type { Authority, Login } from "./store.js";
import type { Token } from "./token.js";

export interface Grant {
  token: Token;
  refreshToken: string | undefined;
}

/** Who asks whom. */
type Parties = Pick<Login, "authority" | "client">;

export interface AuthorizationCode {
  authorizationCode: string;
  codeVerifier: string;
  redirectUri: string;
  /** The issuer that the redirect named. */
  iss: string | undefined;
}

const RENEWAL_MARGIN_MS = 60_000;

export async function redeemCode(
  parties: Parties,
  code: AuthorizationCode,
  scope: string | undefined,
  fetchFn: Fetch,
): Promise<Grant> {
  const { authority, client } = parties;
  const redact = hiding(client.secret, code.authorizationCode, code.codeVerifier);
  const tokens = await explained(`${authority.issuer} gave no token`, redact, () =>
    exchangeAuthorization(authority.issuer, { ...sdkOptions(parties), ...code, fetchFn }),
  );
  return grantOf(tokens, scope);
}

export async function refresh(login: Login, refreshToken: string, fetchFn: Fetch): Promise<Grant> {
  const { authority, client } = login;
  const tokens = await explained(
    `${authority.issuer} did not renew the login`,
    hiding(client.secret, refreshToken),
    () => refreshAuthorization(authority.issuer, { ...sdkOptions(login), refreshToken, fetchFn }),
  );
  return grantOf(tokens, login.token.scope);
}

export async function clientToken(parties: Parties, scope: string | undefined, fetchFn: Fetch): Promise<Token> {
  const { authority, client } = parties;
  const { clientInformation, ...options } = sdkOptions(parties);
  const provider = new ClientCredentialsProvider({
    clientId: client.id,
    clientSecret: client.secret ?? "",
    expectedIssuer: authority.issuer,
  });
  provider.clientInformation = () => ({ ...clientInformation, issuer: authority.issuer });
  const tokens = await explained(`${authority.issuer} gave the client no token`, hiding(client.secret), () =>
    fetchToken(provider, authority.issuer, { ...options, scope, fetchFn }),
  );
  return grantOf(tokens, scope).token;
}

/** Revokes a login (RFC 7009), for which the SDK has no function. False if the authorization server cannot. */
export async function revoke(login: Login, fetchFn: Fetch): Promise<boolean> {
  const { authority, client, token, refreshToken } = login;
  const { authMethods, issuer } = authority;
  const revocationEndpoint = authority.revocationEndpoint ?? (await findRevocationEndpoint(issuer, fetchFn));
  if (!revocationEndpoint) {
    return false;
  }
  const information = clientInformationOf(login);
  const { client_id, client_secret } = information;
  const method = selectClientAuthMethod(information, authMethods);
  const headers = new Headers({ "content-type": "application/x-www-form-urlencoded" });
  const body = new URLSearchParams({ token: refreshToken ?? token.value });
  if (method === "client_secret_basic") {
    headers.set("authorization", `Basic ${btoa(`${client_id}:${client_secret}`)}`);
  } else {
    body.set("client_id", client_id);
  }
  if (method === "client_secret_post" && client_secret) {
    body.set("client_secret", client_secret);
  }
  return explained(`${issuer} did not revoke the login`, hiding(client.secret), async () => {
    const { ok, status } = await fetchFn(assertSecureTokenEndpoint(revocationEndpoint), {
      method: "POST",
      headers,
      body,
    });
    if (!ok) {
      throw new Error(`HTTP ${status}`);
    }
    return true;
  });
}

function sdkOptions(parties: Parties) {
  const { authority } = parties;
  return {
    metadata: metadataOf(authority),
    clientInformation: clientInformationOf(parties),
    resource: authority.resource,
  };
}

/** The SDK reads no more of the metadata than this for a token request. */
function metadataOf({ issuer, tokenEndpoint, authMethods }: Authority): AuthorizationServerMetadata {
  const metadata = { issuer, token_endpoint: tokenEndpoint, token_endpoint_auth_methods_supported: authMethods };
  return metadata as AuthorizationServerMetadata;
}

/**
 * OAuth wants the id and the secret form-encoded in a Basic header. The SDK does not encode them, and not every server
 * decodes them, so a client for which that matters goes into the request's body where the server allows it.
 */
function clientInformationOf({ authority, client }: Parties): OAuthClientInformationMixed {
  const { id, secret, authMethod } = client;
  const plain = { client_id: id, client_secret: secret, token_endpoint_auth_method: authMethod };
  const needsEncoding = id.includes(":") || /[+%]|[^!-~]/.test(id + secret);
  if (!secret || !needsEncoding || selectClientAuthMethod(plain, authority.authMethods) !== "client_secret_basic") {
    return plain;
  }
  if (!authMethod && authority.authMethods.includes("client_secret_post")) {
    return { ...plain, token_endpoint_auth_method: "client_secret_post" };
  }
  return { ...plain, client_id: encodeURIComponent(id), client_secret: encodeURIComponent(secret) };
}

function grantOf(tokens: OAuthTokens, askedScope: string | undefined): Grant {
  const { access_token: value, refresh_token: refreshToken, expires_in: seconds, scope = askedScope } = tokens;
  if (!/^[!-~]+$/.test(value)) {
    throw oauthError("The authorization server gave a token that a header cannot carry.");
  }
  // Some servers say 0 for a token that does not expire.
  if (!seconds || seconds < 0) {
    return { token: { value, scope }, refreshToken };
  }
  const lifetimeMs = seconds * 1000;
  const expiresAt = Date.now() + lifetimeMs;
  const renewAt = expiresAt - Math.min(RENEWAL_MARGIN_MS, lifetimeMs / 2);
  return { token: { value, scope, renewAt, expiresAt }, refreshToken };
}
