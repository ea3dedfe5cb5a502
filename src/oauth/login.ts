import { registerClient, startAuthorization, validateAuthorizationResponseIssuer } from "@modelcontextprotocol/client";
import type { HttpClient } from "../net/client.js";
import { withoutQuery } from "../protocol/addresses.js";
import { formatDuration } from "../protocol/durations.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { oneLine } from "../system/terminal.js";
import { within } from "../system/waiting.js";
import { ClientCredentials } from "./client-credentials.js";
import { type Discovery, discover, readChallenge } from "./discovery.js";
import { explained, hiding, oauthError } from "./errors.js";
import { addressProblem, type Fetch, oauthFetch } from "./fetch.js";
import { redeemCode } from "./grants.js";
import type { OAuthOptions, ProtectedServer } from "./options.js";
import { probe } from "./probe.js";
import { awaitRedirect, type Redirect } from "./redirect.js";
import { type Client, type KnownServer, type Login, LoginStore } from "./store.js";
import { bearer, joinScopes, type Token } from "./token.js";

export interface LoginRequest extends KnownServer {
  options: OAuthOptions;
  env: Env;
  http: HttpClient;
  /** How long the person has to approve. */
  timeoutMs: number;
  /** Sends the person to `url`. What they paste goes to `paste`. */
  prompt(url: URL, paste: Redirect["paste"]): void;
}

const CLIENT_HINT = "Register a client at the authorization server, and give it with --client-id and --callback-port.";

/** Runs the authorization code flow. The login is stored only once the server has accepted its token. */
export async function logIn(request: LoginRequest): Promise<Login> {
  const { name, server, options, env, http } = request;
  const fetchFn = oauthFetch(http, new URL(server.url));
  const discovery = await findAuthority(request, fetchFn);
  const { authority, metadata } = discovery;

  const file = new LoginStore(env).loginFile(server.url);
  const stored = file.peek();
  // A client and its secret are of no concern to another authorization server.
  const previous = stored?.authority.issuer === authority.issuer ? stored : undefined;
  const given = givenClient(options, previous);
  const wanted = options.scope ?? joinScopes(discovery.scope, previous?.token.scope);
  // An OpenID provider gives a refresh token only for this scope.
  const offline = wanted && metadata?.scopes_supported?.includes("offline_access") ? "offline_access" : undefined;
  const scope = joinScopes(wanted, offline);

  const callbackPort = options.callbackPort ?? previous?.given?.callbackPort;
  const redirect = await awaitRedirect(callbackPort);
  try {
    const client = given ?? (await register(discovery, redirect.uri, scope, fetchFn));
    const { query, codeVerifier } = await authorize(request, discovery, { client, scope, redirect });
    const code = { ...(await codeIn(query, discovery)), codeVerifier, redirectUri: redirect.uri };
    const grant = await redeemCode({ authority, client }, code, scope, fetchFn);
    await checkAccepted(server, http, grant.token);

    const login = { name, url: server.url, authority, client, given: given && { callbackPort }, ...grant };
    await file.locked(() => file.write(login));
    return login;
  } finally {
    await redirect.close();
  }
}

/** Shows that a server's client credentials work. Nothing is stored. */
export async function checkClient(server: ProtectedServer, options: OAuthOptions, http: HttpClient): Promise<void> {
  const client = new ClientCredentials(server.url, options, oauthFetch(http, new URL(server.url)));
  await client.replace(undefined, (await probe(server, http)).challenge);
  await checkAccepted(server, http, client.current());
}

async function findAuthority({ server, http, challenge }: LoginRequest, fetchFn: Fetch): Promise<Discovery> {
  const verdict = await probe(server, http);
  // A server may let anyone connect, and ask for a login only at a call. Then the bridge has seen its challenge.
  const discovery = await discover(server.url, readChallenge(verdict.challenge ?? challenge), fetchFn);
  if (!discovery.metadata && verdict.accepted) {
    throw oauthError(`${withoutQuery(new URL(server.url))} does not ask for a login, and offers none.`);
  }
  return discovery;
}

function givenClient({ clientId, clientSecret }: OAuthOptions, previous: Login | undefined): Client | undefined {
  const earlier = previous?.given && previous.client;
  if (!clientId || (clientId === earlier?.id && !clientSecret)) {
    return earlier;
  }
  return { id: clientId, secret: clientSecret };
}

async function register(
  { authority, metadata }: Discovery,
  redirectUri: string,
  scope: string | undefined,
  fetchFn: Fetch,
): Promise<Client> {
  const { issuer, authMethods } = authority;
  const takesPublicClients = authMethods.length === 0 || authMethods.includes("none");
  const clientMetadata = {
    client_name: "meshctl",
    application_type: "native",
    redirect_uris: [redirectUri],
    response_types: ["code"],
    grant_types: ["authorization_code", "refresh_token"].filter(
      (grant) => grant === "authorization_code" || (metadata?.grant_types_supported?.includes(grant) ?? true),
    ),
    token_endpoint_auth_method: takesPublicClients
      ? "none"
      : authMethods.find((each) => /^client_secret_(basic|post)$/.test(each)),
  };
  try {
    const client = await explained(`${issuer} did not register meshctl as a client`, hiding(), () =>
      registerClient(issuer, { metadata, clientMetadata, scope, fetchFn }),
    );
    return { id: client.client_id, secret: client.client_secret, authMethod: client.token_endpoint_auth_method };
  } catch (error) {
    const noOAuth = "The server publishes no OAuth metadata. If it takes a fixed key, put that under `headers`.";
    throw oauthError(messageOf(error), metadata ? CLIENT_HINT : noOAuth);
  }
}

/** Has the person approve, and resolves to the query that they came back with. */
async function authorize(
  { server, prompt, timeoutMs }: LoginRequest,
  { authority, metadata }: Discovery,
  { client, scope, redirect }: { client: Client; scope: string | undefined; redirect: Redirect },
): Promise<{ query: URLSearchParams; codeVerifier: string }> {
  const { issuer, resource } = authority;
  const { authorizationUrl, codeVerifier } = await explained(`${issuer} cannot be used`, hiding(), () =>
    startAuthorization(issuer, {
      metadata,
      clientInformation: { client_id: client.id },
      redirectUrl: redirect.uri,
      state: redirect.state,
      scope,
      resource,
    }),
  );
  const problem = addressProblem(authorizationUrl, new URL(server.url));
  if (problem) {
    throw oauthError(`The login page of ${issuer} ${problem}.`);
  }

  prompt(authorizationUrl, redirect.paste);
  const query = await within(timeoutMs, redirect.answer);
  if (!query) {
    throw new MeshError(`Nobody approved the login in ${formatDuration(timeoutMs)}.`, {
      code: "TIMEOUT",
      hint: "Run the command again. --timeout gives more time.",
    });
  }
  return { query, codeVerifier };
}

/** The issuer is checked first (RFC 9207), because even the error of another authorization server means nothing. */
async function codeIn(
  query: URLSearchParams,
  { metadata }: Discovery,
): Promise<{ authorizationCode: string; iss: string | undefined }> {
  const iss = query.get("iss") ?? undefined;
  await explained("The redirect did not come from the authorization server", hiding(), async () =>
    validateAuthorizationResponseIssuer({
      iss,
      expectedIssuer: metadata?.issuer,
      issParameterSupported: metadata?.authorization_response_iss_parameter_supported === true,
    }),
  );
  const authorizationCode = query.get("code");
  if (authorizationCode) {
    return { authorizationCode, iss: metadata && iss };
  }
  const description = query.get("error_description");
  const reason = (query.get("error") ?? "the redirect has no code") + (description ? ` (${description})` : "");
  throw oauthError(`The login was refused: ${oneLine(reason)}.`);
}

async function checkAccepted(server: ProtectedServer, http: HttpClient, token: Token | undefined): Promise<void> {
  const { accepted, status, challenge } = await probe(server, http, bearer(token));
  if (accepted) {
    return;
  }
  const { error, scope } = readChallenge(challenge);
  const refusal = `${withoutQuery(new URL(server.url))} refuses the new token with HTTP ${status}`;
  if (error === "insufficient_scope" && scope) {
    throw oauthError(`${refusal}: it needs the scope ${scope}.`, "Ask for that with --scope.");
  }
  throw oauthError(
    `${refusal}.`,
    "Check that the account may use this server, and that the server trusts this issuer.",
  );
}
