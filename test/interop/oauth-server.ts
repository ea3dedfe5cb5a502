// A real authorization server, `oidc-provider`, and an MCP server of the SDK's that takes only its tokens.
import { generateKeyPairSync } from "node:crypto";
import { pathToFileURL } from "node:url";
import { InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import express from "express";
import { expect } from "vitest";
import { serveApp } from "../support/web.js";
import { peers } from "./peers.js";

/** For client credentials. The secret has the characters that a Basic header garbles. */
export const MACHINE = { clientId: "machine", clientSecret: "s3cret+/=%41:x" };
/** Registered ahead, with a secret and the redirect `http://localhost:<callbackPort>/callback`. */
export const REGISTERED = { clientId: "registered", clientSecret: "registered-secret" };

const SCOPES = ["read", "write"];
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

/**
 * Starts both for the length of the test. The tool `whoami` needs the scope `read` and gives the account or the client,
 * and `erase` needs `write`. Refresh tokens rotate, and using one twice ends the whole login.
 */
export async function oauthServer({ tokenSeconds = 3600, callbackPort = 1, registration = true } = {}) {
  const [authApp, mcpApp] = [express(), express()];
  const [issuer, origin] = [await serveApp(authApp), await serveApp(mcpApp)];
  const url = `${origin}/mcp`;
  const self = {
    url,
    issuer,
    /** The `grant_type` of each token request that succeeded, and `error` for the others. */
    grants: [],
    /** Access tokens that the MCP server refuses although they are valid. */
    refused: new Set(),
    refusesAll: false,
    /** The authorization server answers 503. */
    down: false,
  };

  const { default: Provider, errors } = await import(pathToFileURL(peers.oidcProvider).href);
  const provider = new Provider(issuer, {
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    cookies: { keys: ["for-tests"] },
    scopes: ["openid", "offline_access", ...SCOPES],
    clients: [
      clientOf(MACHINE, { grant_types: ["client_credentials"], response_types: [], redirect_uris: [] }),
      clientOf(REGISTERED, {
        grant_types: ["authorization_code", "refresh_token"],
        redirect_uris: [`http://localhost:${callbackPort}/callback`],
      }),
    ],
    findAccount: (_context, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    pkce: { required: () => true },
    rotateRefreshToken: true,
    clockTolerance: 0,
    ttl: {
      AccessToken: tokenSeconds,
      ClientCredentials: tokenSeconds,
      ...lasting("RefreshToken", "Grant", "Session", "Interaction"),
    },
    features: {
      registration: { enabled: registration },
      clientCredentials: { enabled: true },
      revocation: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo(_context, resource) {
          if (resource !== url) {
            throw new errors.InvalidTarget();
          }
          return { scope: SCOPES.join(" "), audience: url, accessTokenFormat: "opaque" };
        },
      },
    },
  });
  provider.on("grant.success", ({ oidc }) => self.grants.push(oidc.params.grant_type));
  provider.on("grant.error", () => self.grants.push("error"));
  authApp.use((_request, response, next) => (self.down ? response.status(503).send("Down") : next()));
  authApp.use(provider.callback());

  const verifier = {
    async verifyAccessToken(token) {
      const found = (await provider.AccessToken.find(token)) ?? (await provider.ClientCredentials.find(token));
      if (found?.aud !== url || self.refusesAll || self.refused.has(token)) {
        throw new InvalidTokenError("The token is not valid here");
      }
      const { clientId, accountId = clientId, scope = "", exp: expiresAt } = found;
      return { token, clientId, scopes: scope.split(" "), expiresAt, extra: { accountId } };
    },
  };
  const metadataPath = "/.well-known/oauth-protected-resource/mcp";
  mcpApp.get(metadataPath, (_request, response) =>
    response.json({ resource: url, authorization_servers: [issuer], scopes_supported: ["read"] }),
  );
  const authorize = (request, response, next) => {
    const requiredScopes = [request.body?.params?.name === "erase" ? "write" : "read"];
    requireBearerAuth({ verifier, requiredScopes, resourceMetadataUrl: origin + metadataPath })(
      request,
      response,
      next,
    );
  };
  mcpApp.post("/mcp", express.json(), authorize, serveMcp);
  mcpApp.all("/mcp", authorize, (_request, response) => response.sendStatus(405));
  return self;
}

function clientOf({ clientId, clientSecret }, more) {
  return { client_id: clientId, client_secret: clientSecret, ...more };
}

function lasting(...kinds) {
  return Object.fromEntries(kinds.map((kind) => [kind, 3600]));
}

async function serveMcp(request, response) {
  const server = new McpServer({ name: "crm", version: "1.0.0" });
  const saying = (text) => ({ content: [{ type: "text", text }] });
  server.registerTool("whoami", {}, ({ authInfo }) => saying(authInfo.extra.accountId));
  server.registerTool("erase", {}, () => saying("erased"));
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined, enableJsonResponse: true });
  response.on("close", () => server.close());
  await server.connect(transport);
  await transport.handleRequest(request, response, request.body);
}

/** Does what a person does at the provider's pages, and returns the address that their browser is then sent to. */
export async function approve(address, { account = "ada", refuse = false } = {}) {
  const cookies = new Map();
  const { origin } = new URL(address);
  let next = { url: new URL(address), body: undefined };
  while (next.url.origin === origin) {
    const headers = { cookie: [...cookies.values()].join("; ") };
    const { url, body } = next;
    const response = await fetch(url, { method: body ? "POST" : "GET", body, headers, redirect: "manual" });
    for (const [cookie] of response.headers.getSetCookie().map((line) => line.split(";"))) {
      cookies.set(cookie.split("=")[0], cookie);
    }
    const page = await response.text();
    const location = response.headers.get("location");
    const prompt = /name="prompt" value="(\w+)"/.exec(page)?.[1];
    expect(location ?? prompt, page).toBeTruthy();
    if (location || refuse) {
      next = { url: new URL(location ?? `${url}/abort`, url), body: undefined };
    } else {
      next = { url, body: new URLSearchParams({ prompt, login: account, password: "any" }) };
    }
  }
  return next.url;
}

/** Starts `meshctl login` in a `workspace`, and resolves once it has printed the address of the login page. */
export async function startLogin(cli, ...args) {
  const running = cli.background("login", ...args);
  const addressIn = () => /^http\S+(?=\n)/m.exec(running.output)?.[0];
  await expect.poll(() => addressIn() ?? running.output, { timeout: 30_000 }).toMatch(/^http/);
  return Object.assign(running, { address: new URL(addressIn()) });
}

/** A whole `meshctl login` that must succeed. */
export async function logIn(cli, args, person = {}) {
  const { child, address } = await startLogin(cli, ...args);
  await fetch(await approve(address, person));
  const result = await child;
  expect(result.exitCode, result.all).toBe(0);
  return { ...result, address };
}
