// The odd cases, against a mock. test/interop/oauth.test.ts has the flows, against a real authorization server.
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { findLoggedIn, findServer } from "../../src/cli/login-target.js";
import { HttpClient } from "../../src/net/client.js";
import { Credentials } from "../../src/oauth/credentials.js";
import { readChallenge } from "../../src/oauth/discovery.js";
import { addressProblem } from "../../src/oauth/fetch.js";
import { logIn } from "../../src/oauth/login.js";
import { logOut } from "../../src/oauth/logout.js";
import { readOptions } from "../../src/oauth/options.js";
import { LoginStore } from "../../src/oauth/store.js";
import { afterwards, gate, httpServer, tempFolder } from "../support/basics.js";

const CLIENT = { clientId: "id", clientSecret: "very+secret" };
const UNAUTHORIZED = { status: 401, challenge: undefined, authorization: undefined };

/** An MCP server that is its own authorization server. `routes` can be changed while it runs. */
async function mock(oauth = undefined) {
  const requests = [];
  const { url: origin } = await httpServer(async ({ url, headers }, response, body) => {
    requests.push({ url, headers, body });
    const route = routes[url];
    const [status, answer] = typeof route === "function" ? await route(body) : [route ? 200 : 404, route];
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(answer));
  });
  const url = `${origin}/mcp`;
  const resource = { resource: url, authorization_servers: [origin] };
  const metadata = {
    issuer: origin,
    authorization_endpoint: `${origin}/authorize`,
    token_endpoint: `${origin}/token`,
    response_types_supported: ["code"],
  };
  const routes = {
    "/.well-known/oauth-protected-resource/mcp": resource,
    "/.well-known/oauth-authorization-server": metadata,
    "/token": { access_token: "new", token_type: "Bearer", expires_in: 3600 },
  };
  const http = new HttpClient();
  afterwards(() => http.close());
  const env = { MCP_MESH_HOME: tempFolder() };
  const parts = { name: "crm", server: { url, headers: {}, oauth }, env, http };
  const store = new LoginStore(env);
  const storeLogin = (token, refreshToken = undefined) => {
    const authority = { issuer: origin, tokenEndpoint: metadata.token_endpoint, authMethods: [] };
    store.loginFile(url).write({ name: "crm", url, authority, client: { id: "id" }, token, refreshToken });
  };
  const tokenRequests = () => requests.filter((request) => request.url === "/token");
  const credentials = new Credentials(parts);
  return { origin, url, routes, resource, metadata, parts, store, storeLogin, tokenRequests, credentials };
}

test.each([
  [
    "metadata for another resource",
    ({ resource, origin }) => Object.assign(resource, { resource: `${origin}/x` }),
    /another resource/,
  ],
  [
    "metadata of another issuer",
    ({ metadata, origin }) => Object.assign(metadata, { issuer: `${origin}/x` }),
    /Issuer mismatch/,
  ],
  ["metadata that is malformed", ({ metadata }) => Object.assign(metadata, { token_endpoint: 1 }), /not in the form/],
  [
    "no metadata",
    ({ routes }) => Object.keys(routes).map((path) => delete routes[path]),
    /names no authorization server/,
  ],
])("a secret is not sent to a server with %s", async (_name, change, message) => {
  const server = await mock(CLIENT);
  change(server);
  expect(await server.credentials.authorization()).toBeUndefined();
  await expect(server.credentials.renew(UNAUTHORIZED)).rejects.toThrow(message);
  expect(server.tokenRequests()).toEqual([]);
});

test("metadata is found where the challenge says, and a Basic header is form-encoded", async () => {
  const { routes, resource, origin, credentials, tokenRequests } = await mock(CLIENT);
  routes["/elsewhere"] = { ...resource, resource: origin };
  const challenge = `Basic realm="x", Bearer resource_metadata="${origin}/elsewhere", scope="a b"`;
  await credentials.renew({ ...UNAUTHORIZED, challenge });
  expect(await credentials.authorization()).toBe("Bearer new");
  const [{ headers, body }] = tokenRequests();
  expect(headers.authorization).toBe(`Basic ${btoa("id:very%2Bsecret")}`);
  expect(Object.fromEntries(new URLSearchParams(body))).toEqual({
    grant_type: "client_credentials",
    scope: "a b",
    resource: origin,
  });
});

test("an error that quotes a secret is shown without it, and a token that is no header is refused", async () => {
  const { routes, credentials } = await mock(CLIENT);
  routes["/token"] = () => [400, { error: "invalid_client", error_description: `${CLIENT.clientSecret} is wrong` }];
  await expect(credentials.renew(UNAUTHORIZED)).rejects.toThrow("invalid_client (*** is wrong)");
  routes["/token"] = { access_token: "two\r\nlines", token_type: "Bearer" };
  await expect(credentials.renew(UNAUTHORIZED)).rejects.toThrow("a header cannot carry");
});

test("a token that is still good is used while its refresh is under way", async () => {
  const { routes, credentials, storeLogin, store, url } = await mock();
  const [answer, release] = [routes["/token"], gate()];
  routes["/token"] = () => release.then(() => [200, answer]);
  storeLogin({ value: "old", renewAt: 0, expiresAt: Date.now() + 60_000 }, "kept");
  expect(await credentials.authorization()).toBe("Bearer old");
  release.open();
  await expect.poll(() => credentials.authorization()).toBe("Bearer new");
  expect(store.loginFile(url).read().refreshToken).toBe("kept");
});

test("an expired token is not refreshed at every call while the authorization server is down", async () => {
  const { routes, credentials, storeLogin, tokenRequests } = await mock();
  routes["/token"] = () => [503, "Down"];
  storeLogin({ value: "old", renewAt: 0, expiresAt: 0 }, "refresh");
  for (let count = 0; count < 3; count++) {
    expect(await credentials.authorization()).toBe("Bearer old");
  }
  expect(tokenRequests()).toHaveLength(1);
});

test("a plain 403 spends no refresh token, and a login without one ends", async () => {
  const { credentials, storeLogin, tokenRequests } = await mock();
  const rejected = { ...UNAUTHORIZED, authorization: "Bearer old" };
  storeLogin({ value: "old" }, "refresh");
  await expect(credentials.renew({ ...rejected, status: 403 })).rejects.toMatchObject({ code: "FORBIDDEN" });
  storeLogin({ value: "old" });
  await expect(credentials.renew(rejected)).rejects.toThrow(/HTTP 401.*no refresh token/);
  expect(tokenRequests()).toEqual([]);
});

test.each([
  ['{"format":1,"name":', "is damaged"],
  ['{"format":2}', "was written by a newer meshctl"],
])("the stored login %s is reported", async (content, message) => {
  const { credentials, storeLogin, store } = await mock();
  storeLogin({ value: "old" });
  const folder = join(store.folder, "logins");
  writeFileSync(join(folder, readdirSync(folder)[0]), content);
  expect(await credentials.authorization()).toBeUndefined();
  await expect(credentials.renew(UNAUTHORIZED)).rejects.toThrow(message);
  expect(store.list()).toMatchObject({ logins: [], problems: [{ code: "FILE_ERROR" }] });
});

test("a server of MCP 2025-03-26 with no metadata is logged in to at the default paths", async () => {
  const { routes, parts, credentials } = await mock();
  delete routes["/.well-known/oauth-protected-resource/mcp"];
  delete routes["/.well-known/oauth-authorization-server"];
  const answers = [200, 401, 200];
  routes["/mcp"] = () => [answers.shift(), {}];
  routes["/register"] = (body) => [201, { ...JSON.parse(body), client_id: "fresh" }];
  const prompt = (url, paste) => paste(`/callback?code=c&state=${url.searchParams.get("state")}`);
  const request = { ...parts, options: {}, timeoutMs: 5000, prompt };
  await expect(logIn(request)).rejects.toThrow("does not ask for a login");
  await logIn(request);
  expect(await credentials.authorization()).toBe("Bearer new");
});

test.each([
  ["https://auth.example/token", "https://mcp.example/", undefined],
  ["http://mcp.example/metadata", "http://mcp.example/", undefined],
  ["http://localhost:1/token", "http://127.0.0.1:2/", undefined],
  ["http://auth.example/token", "https://mcp.example/", "is not https"],
  ["https://localhost/token", "https://mcp.example/", "is on this machine, and the server is not"],
  ["file:///login", "http://127.0.0.1:2/", "is not an http or https URL"],
])("the address %s from %s: %s", (address, server, problem) => {
  expect(addressProblem(new URL(address), new URL(server))).toBe(problem);
});

test("any challenge can be read", () => {
  fc.assert(fc.property(fc.string({ unit: "binary" }), (text) => typeof readChallenge(`Bearer ${text}`) === "object"));
});

test("a client comes only from the variables of its own server, and half of one is an error", () => {
  const env = { MCP_MESH_OAUTH_MY_CRM_CLIENT_SECRET: "secret\n" };
  expect(readOptions("my-crm", { clientId: "id" }, env)).toEqual({
    grant: "client_credentials",
    clientId: "id",
    clientSecret: "secret",
  });
  expect(readOptions("other", undefined, env)).toEqual({ grant: "authorization_code" });
  expect(() => readOptions("my-crm", undefined, env)).toThrow("has no id");
  expect(() => readOptions("other", { grant: "client_credentials", clientId: "id" }, env)).toThrow("has no secret");
});

test("a name that means no server over HTTP is explained", async () => {
  const { store } = await mock();
  const file = join(tempFolder({ "a.json": '{"mcpServers":{"files":{"command":"x"}}}' }), "a.json");
  expect(() => findServer("../crm", undefined, store, {})).toThrow("No server named");
  expect(() => findServer("file", file, store, {})).toThrow('no server "file"');
  expect(() => findServer("files", file, store, {})).toThrow("files has no URL");
  expect(() => findServer("ftp://crm", undefined, store, {})).toThrow("must be an http or https URL");
});

test("a name that has passed to another server means that one for a login, and the old one for a logout", async () => {
  const { store, storeLogin, url } = await mock();
  storeLogin({ value: "old" });
  store.rememberServer({ name: "crm", server: { url: `${url}2`, headers: {} } });
  expect(findServer("crm", undefined, store, {}).server.url).toBe(`${url}2`);
  expect(findLoggedIn("crm", undefined, store, {}).server.url).toBe(url);
});

test("a logout finds the revocation endpoint of an OpenID provider, and of no other issuer", async () => {
  const { routes, metadata, origin, url, store, storeLogin, parts } = await mock();
  const revoked = [];
  const provider = { ...metadata, revocation_endpoint: `${origin}/revoke` };
  delete routes["/.well-known/oauth-authorization-server"];
  routes["/.well-known/openid-configuration"] = provider;
  routes["/revoke"] = (body) => [200, revoked.push(new URLSearchParams(body).get("token"))];
  const loggedOut = () => {
    storeLogin({ value: "access" }, "refresh");
    return logOut(store, url, parts.http);
  };
  expect(await loggedOut()).toEqual({});

  provider.issuer = `${origin}/other`;
  expect(await loggedOut()).toEqual({ notRevoked: `${origin} offers no revocation.` });
  routes["/.well-known/openid-configuration"] = () => [503, "Down"];
  expect(await loggedOut()).toEqual({ notRevoked: `The metadata of ${origin} cannot be read: HTTP 503.` });
  expect(revoked).toEqual(["refresh"]);
});
