import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { Hono } from "hono";
import { describe, expect, test } from "vitest";
import { HttpClient } from "../../src/net/client.js";
import { pooledConnector } from "../../src/net/pooled.js";
import { Credentials } from "../../src/oauth/credentials.js";
import { probe } from "../../src/oauth/probe.js";
import { afterwards, freePort, http, MCP_HEADERS, tempFolder, toolCall } from "../support/basics.js";
import { BIN, workspace } from "../support/cli.js";
import { background } from "../support/servers.js";
import { serveApp } from "../support/web.js";
import { approve, logIn, MACHINE, oauthServer, REGISTERED, startLogin } from "./oauth-server.js";

function httpClient() {
  const client = new HttpClient({ connector: pooledConnector });
  afterwards(() => client.close());
  return client;
}

/** Calls tools as a bridge does: once more after a refusal, if `renew` allows it. */
function bridgeTo(url, env, oauth = undefined) {
  const credentials = new Credentials({ name: "crm", server: { url, headers: {}, oauth }, env, http: httpClient() });
  const send = (tool, authorization) =>
    http(url, { body: toolCall(tool), headers: { ...MCP_HEADERS, ...(authorization && { authorization }) } });
  return {
    credentials,
    token: async () => (await credentials.authorization())?.slice("Bearer ".length),
    async call(tool = "whoami") {
      const authorization = await credentials.authorization();
      let answer = await send(tool, authorization);
      if (answer.status !== 200) {
        await credentials.renew({
          status: answer.status,
          challenge: answer.headers["www-authenticate"],
          authorization,
        });
        answer = await send(tool, await credentials.authorization());
      }
      return answer.json.result?.content[0].text ?? answer.status;
    },
  };
}

const failure = (code, message, hint = expect.any(String)) => ({ code, message: expect.stringMatching(message), hint });

describe("a login", () => {
  test("is asked for, found by name, used without a restart, widened, listed and revoked", async () => {
    const [server, cli] = [await oauthServer(), await workspace()];
    const bridge = bridgeTo(server.url, cli.env);
    await expect(bridge.call()).rejects.toMatchObject(
      failure("LOGIN_REQUIRED", /HTTP 401/, "Run `meshctl login crm`."),
    );

    const { address, all } = await logIn(cli, ["crm"]);
    expect(Object.fromEntries(address.searchParams)).toMatchObject({
      resource: server.url,
      code_challenge_method: "S256",
      scope: "read offline_access",
    });
    expect(await bridge.call()).toBe("ada");
    expect(all).not.toContain(await bridge.token());
    expect(await bridgeTo(`${server.url}?tenant=2`, cli.env).token()).toBeUndefined();
    const folder = join(cli.home, "oauth");
    const modes = readdirSync(folder, { recursive: true }).map((path) => statSync(join(folder, path)).mode & 0o777);
    expect(modes.sort()).toEqual([0o600, 0o600, 0o700, 0o700]);

    await expect(bridge.call("erase")).rejects.toMatchObject(
      failure("INSUFFICIENT_SCOPE", /HTTP 403.*scope write/, "Run `meshctl login crm --scope 'read write'`."),
    );
    await logIn(cli, ["crm", "--scope", "read write"], { account: "bob" });
    expect([await bridge.call("erase"), await bridge.call()]).toEqual(["erased", "bob"]);

    const expires_at = expect.stringMatching(/^\d{4}-/);
    const { url, issuer } = server;
    expect(await cli.json("login", "--list")).toEqual({
      logins: [{ name: "crm", url, issuer, scope: "read write", status: "active", expires_at, renewable: true }],
    });
    const authorization = await bridge.credentials.authorization();
    expect((await cli.run("logout", "crm")).all).toBe("Logged out of crm.");
    expect((await http(url, { body: toolCall("whoami"), headers: { ...MCP_HEADERS, authorization } })).status).toBe(
      401,
    );
    await expect(bridge.call()).rejects.toMatchObject({ code: "LOGIN_REQUIRED" });
    expect(await cli.fail("logout", "crm")).toContain("There is no login to crm");
  });

  test("is refreshed once for all replicas, outlasts an outage, and ends when it is revoked", async () => {
    const [server, cli] = [await oauthServer(), await workspace()];
    await logIn(cli, [server.url]);
    const replicas = Array.from({ length: 4 }, () => bridgeTo(server.url, cli.env));
    const [first] = replicas;
    for (const round of [1, 2]) {
      server.refused.add(await first.token());
      expect(await Promise.all([...replicas, ...replicas].map((each) => each.call()))).toEqual(Array(8).fill("ada"));
      expect(server.grants).toEqual(["authorization_code", ...Array(round).fill("refresh_token")]);
    }

    server.refused.add(await first.token());
    server.down = true;
    await expect(first.call()).rejects.toMatchObject(failure("OAUTH_FAILED", /HTTP 401.*did not renew.*HTTP 503/));
    server.down = false;
    const [file] = readdirSync(join(cli.home, "oauth/logins")).map((name) => join(cli.home, "oauth/logins", name));
    const before = readFileSync(file);
    expect(await first.call()).toBe("ada");

    // A backup that is put back holds a spent refresh token.
    writeFileSync(file, before);
    for (const replica of replicas) {
      await expect(replica.call()).rejects.toMatchObject(failure("LOGIN_REQUIRED", /invalid_grant/));
    }
    expect(server.grants.filter((grant) => grant === "error")).toHaveLength(1);
    expect((await cli.run("login", "--list")).stdout).toMatch(/mcp-\d+ +http\S+ +expired +read/);
    await cli.run("logout", "--all");
    expect(existsSync(join(cli.home, "oauth"))).toBe(false);
  });

  test("is refreshed before it expires, with no refusal", async () => {
    const [server, cli] = [await oauthServer({ tokenSeconds: 4 }), await workspace()];
    await logIn(cli, [server.url]);
    const bridge = bridgeTo(server.url, cli.env);
    const first = await bridge.token();
    await expect.poll(bridge.token).not.toBe(first);
    expect(server.grants).toEqual(["authorization_code", "refresh_token"]);
    expect(await bridge.call()).toBe("ada");
  });

  test("takes a pasted address, and waits on after one with another state", async () => {
    const server = await oauthServer();
    const cli = await workspace({ ".mcp.json": JSON.stringify({ mcpServers: { "My CRM": { url: server.url } } }) });
    const login = await startLogin(cli, "My CRM", "--file", ".mcp.json");
    const redirect = await approve(login.address);
    const stale = new URL(redirect);
    stale.searchParams.set("state", "another");
    expect((await fetch(stale)).status).toBe(400);
    login.child.stdin.write(`${stale}\r\n`);
    await expect.poll(() => login.output).toContain("That is not the address of this login");
    login.child.stdin.write(` "${redirect}" \r\n`);
    expect(await login.child).toMatchObject({ exitCode: 0, all: expect.stringContaining("Logged in to my-crm") });
    expect(await bridgeTo(server.url, cli.env).call()).toBe("ada");
  });

  test("opens a browser on a terminal, with no address on its command line", async () => {
    const server = await oauthServer();
    const cli = await workspace({ browser: '#!/bin/sh\ncat "$1" > "$0.part" && mv "$0.part" "$0.page"\n' });
    const browser = join(cli.cwd, "browser");
    chmodSync(browser, 0o755);
    const options = { env: { ...cli.env, BROWSER: browser }, extendEnv: false };
    const terminal = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
    const onTerminal = (...flags) =>
      background("python3", ["-c", terminal, BIN, "login", server.url, ...flags], options).child;
    expect((await onTerminal("--no-browser", "--timeout", "0.3")).all).toContain("Nobody approved");
    expect(existsSync(`${browser}.page`)).toBe(false);

    const child = onTerminal();
    await expect.poll(() => existsSync(`${browser}.page`)).toBe(true);
    const [, address] = /url=([^"]+)/.exec(readFileSync(`${browser}.page`, "utf8"));
    child.stdin.write(`${await approve(address.replaceAll("&#38;", "&"))}&padding=${"x".repeat(5000)}\r`);
    expect((await child).exitCode).toBe(0);
    expect(readdirSync(join(cli.home, "oauth"))).toEqual(["logins"]);
  });

  test("uses a registered client, and the same one the next time", async () => {
    const callbackPort = await freePort();
    const server = await oauthServer({ callbackPort, registration: false });
    const cli = await workspace({}, { env: { SECRET: REGISTERED.clientSecret } });
    expect(await cli.fail("login", server.url)).toMatch(/did not register.*\n.*--client-id/);
    const flags = ["--client-id", REGISTERED.clientId, "--client-secret-env", "SECRET"];
    await logIn(cli, [server.url, ...flags, "--callback-port", `${callbackPort}`]);
    await logIn(cli, [server.url], { account: "bob" });
    const bridge = bridgeTo(server.url, cli.env);
    server.refused.add(await bridge.token());
    expect(await bridge.call()).toBe("bob");
  });

  test("that fails says why and stores nothing", async () => {
    const [server, cli] = [await oauthServer(), await workspace()];
    const outcome = async (person, change = (_query) => {}) => {
      const { child, address } = await startLogin(cli, server.url);
      const redirect = await approve(address, person);
      change(redirect.searchParams);
      await fetch(redirect);
      const { exitCode, stderr } = await child;
      expect(exitCode).toBe(1);
      return stderr;
    };
    expect(await outcome({ refuse: true })).toContain("The login was refused: access_denied");
    expect(await outcome({}, (query) => query.set("iss", `${server.issuer}/other`))).toContain("Issuer mismatch");
    expect(server.grants).toEqual([]);
    server.refusesAll = true;
    expect(await outcome({})).toContain("refuses the new token with HTTP 401");
    expect(existsSync(join(cli.home, "oauth"))).toBe(false);
  });
});

describe("client credentials", () => {
  test("need no login, are renewed after a 401, and ask for a scope that a call lacks", async () => {
    const [server, home] = [await oauthServer(), tempFolder()];
    const bridge = bridgeTo(server.url, { MCP_MESH_HOME: home }, MACHINE);
    expect(await Promise.all([bridge.call(), bridge.call()])).toEqual(["machine", "machine"]);
    server.refused.add(await bridge.token());
    expect([await bridge.call(), await bridge.call("erase"), await bridge.call()]).toEqual([
      "machine",
      "erased",
      "machine",
    ]);
    expect(server.grants).toEqual(Array(3).fill("client_credentials"));
    expect(readdirSync(home)).toEqual([]);

    server.refusesAll = true;
    for (let count = 0; count < 20; count++) {
      await bridge.call().catch(() => {});
    }
    await expect(bridge.call()).rejects.toMatchObject(failure("OAUTH_FAILED", /HTTP 401.*refuses new tokens/));
    expect(server.grants.length).toBeLessThan(12);
  });

  test("come from the variables of the server's name, which `login` checks", async () => {
    const server = await oauthServer();
    const env = {
      MCP_MESH_OAUTH_CRM_CLIENT_ID: MACHINE.clientId,
      MCP_MESH_OAUTH_CRM_CLIENT_SECRET: MACHINE.clientSecret,
      MCP_MESH_OAUTH_CRM_SCOPE: "read",
    };
    const cli = await workspace({ "mesh.yaml": `mcpServers:\n  crm:\n    url: ${server.url}\n` }, { env });
    const bridge = bridgeTo(server.url, cli.env);
    expect(await bridge.call()).toBe("machine");
    await expect(bridge.call("erase")).rejects.toMatchObject(
      failure("INSUFFICIENT_SCOPE", /HTTP 403.*scope write/, expect.stringContaining("MCP_MESH_OAUTH_CRM_SCOPE")),
    );
    expect((await cli.run("login", "crm", "--file", "mesh.yaml")).stderr).toContain("accepts its client credentials");

    const wrong = bridgeTo(server.url, { ...cli.env, MCP_MESH_OAUTH_CRM_CLIENT_SECRET: "wrong" });
    await expect(wrong.call()).rejects.toMatchObject(failure("OAUTH_FAILED", /HTTP 401.*invalid_client/));
  });
});

test("a server that speaks only MCP 2026-07-28, behind a redirect, is seen to accept a client", async () => {
  const handler = createMcpHandler(() => new McpServer({ name: "new", version: "1" }), { legacy: "reject" });
  const app = new Hono();
  app.all("/mcp", (context) => context.redirect("/mcp/", 307));
  app.all("/mcp/", ({ req }) => handler.fetch(req.raw));
  const url = `${await serveApp(app)}/mcp`;
  expect(await probe({ url, headers: {} }, httpClient())).toMatchObject({ accepted: true });
});

describe("through a bridge", () => {
  test("a server that needs a login says so, starts after it, and has its token renewed when that is refused", async () => {
    const [server, cli] = [await oauthServer(), await workspace()];
    const start = ["start", "--mcp", server.url, "--agent-name", "crm", "-d"];
    expect(await cli.fail(...start)).toMatch(/HTTP 401.*meshctl login crm/s);
    await logIn(cli, ["crm"]);
    await cli.run(...start);
    expect(await cli.call("whoami")).toBe("ada");

    server.refused.add(await bridgeTo(server.url, cli.env).token());
    expect([await cli.call("whoami"), server.grants]).toEqual(["ada", ["authorization_code", "refresh_token"]]);
    const refusal = await cli.fail("call", "erase");
    expect(refusal).toMatch(/HTTP 403.*lacks the scope write/s);
    expect(refusal).toContain(
      `Data: {"code":"INSUFFICIENT_SCOPE","status":403,"hint":"Run \`meshctl login crm --scope`,
    );
    expect((await cli.run("logs", "crm")).all).not.toContain(await bridgeTo(server.url, cli.env).token());

    await cli.run("logout", "crm");
    await expect.poll(cli.healthy, { timeout: 15_000 }).toEqual([]);
    for (const target of ["crm:whoami", "whoami"]) {
      expect(await cli.fail("call", target)).toMatch(/crm is unhealthy: .*needs a login. Run `meshctl login crm`/);
    }
  });

  test("client credentials from the environment need no login", async () => {
    const env = {
      MCP_MESH_OAUTH_CRM_CLIENT_ID: MACHINE.clientId,
      MCP_MESH_OAUTH_CRM_CLIENT_SECRET: MACHINE.clientSecret,
    };
    const [server, cli] = [await oauthServer(), await workspace({}, { env })];
    await cli.run("start", "--mcp", server.url, "--agent-name", "crm", "-d");
    expect([await cli.call("whoami"), await cli.call("erase")]).toEqual(["machine", "erased"]);
  });
});
