import { readFileSync } from "node:fs";
import { request } from "node:https";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, vi } from "vitest";
import { connectRegistry } from "../../src/client/connect.js";
import { createAuthority, issueLeaf, openAuthority } from "../../src/tls/authority.js";
import { rotateCa } from "../../src/tls/machines/admin.js";
import { joinMesh } from "../../src/tls/machines/join.js";
import { answerTo, gate, MCP_HEADERS, tempFolder, toolCall, writeFiles } from "./basics.js";
import { testMesh } from "./mesh.js";

const HOUR_MS = 3_600_000;

export function leaf(authority, name, { domain = "mcp-mesh.local", lifetimeMs = HOUR_MS, serial = undefined } = {}) {
  return issueLeaf(authority, {
    commonName: name,
    spiffeId: `spiffe://${domain}/agent/${name}`,
    hosts: ["127.0.0.1"],
    lifetimeMs,
    serial,
  });
}

/** Creates something while these variables are set. An agent reads them only when it is created. */
export function withEnv(env, create) {
  const before = { ...process.env };
  for (const [name, value] of Object.entries(env)) {
    vi.stubEnv(name, value);
  }
  const created = create();
  for (const name of Object.keys(env)) {
    vi.stubEnv(name, before[name]);
  }
  return created;
}

/** The settings of the file provider, for these credentials. */
export function asFiles({ cert, key }, ca, folder = tempFolder()) {
  writeFiles(folder, { "cert.pem": cert, "key.pem": key, "ca.pem": ca });
  const [MCP_MESH_TLS_CERT, MCP_MESH_TLS_KEY, MCP_MESH_TLS_CA] = ["cert", "key", "ca"].map((name) =>
    join(folder, `${name}.pem`),
  );
  return { MCP_MESH_TLS_PROVIDER: "file", MCP_MESH_TLS_CERT, MCP_MESH_TLS_KEY, MCP_MESH_TLS_CA };
}

/** A request with these credentials, or none. It does not check the server. */
export async function https(url, credentials, { method, headers, body, agent = false } = {}) {
  const options = {
    ...credentials,
    agent,
    rejectUnauthorized: false,
    method: method ?? (body ? "POST" : "GET"),
    headers: { ...MCP_HEADERS, ...headers },
  };
  const response = await answerTo(request(url, options).end(body && JSON.stringify(body)));
  const certificate = response.socket.getPeerCertificate();
  if (response.headers["content-type"] === "text/event-stream" && !body) {
    return { status: response.statusCode, stream: response };
  }
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, text, json: text.startsWith("{") ? JSON.parse(text) : undefined, certificate };
}

/** `testMesh` on TLS with its own CA. Agents that are created afterwards take part. */
export async function tlsMesh(more = {}) {
  const env = { MCP_MESH_HOME: tempFolder(), MCP_MESH_TLS_PROVIDER: "local", ...more };
  for (const [name, value] of Object.entries(env)) {
    vi.stubEnv(name, value);
  }
  const mesh = await testMesh(env);
  const folder = join(env.MCP_MESH_HOME, "tls");
  const authority = await openAuthority(folder);
  const ca = readFileSync(join(folder, "ca.pem"), "utf8");
  const admin = leaf(authority, "admin");
  const ask = (path, options) => https(mesh.url + path, admin, options);

  const self = {
    ...mesh,
    authority,
    ca,
    folder,
    ask,
    listed: async () => (await ask("/agents")).json.agents,
    /** Trusts a CA, a new one by default. */
    async addPartner(name, partner = createAuthority()) {
      writeFiles(folder, { [`entities/${name}.pem`]: String(partner.certificate) });
      await ask("/admin/entities");
      return partner;
    },
    /** An agent with these credentials instead of ours. */
    async foreignAgent(name, credentials, ...tools) {
      return withEnv(asFiles(credentials, ca), () => mesh.agent(name, ...tools));
    },
    /** What a consumer, ours or one with `credentials`, is injected with for a dependency. */
    async proxy(dependency, { name = "consumer", credentials = undefined } = {}) {
      const injected = gate();
      const grab = { name: "grab", dependencies: [dependency], execute: (_args, proxy) => injected.open({ proxy }) };
      const agent = await (credentials ? self.foreignAgent(name, credentials, grab) : mesh.agent(name, grab));
      await https(`${agent.url}/mcp`, admin, { body: toolCall("grab") });
      return (await injected).proxy;
    },
  };
  return self;
}

/** The body of an invite to a mesh from `tlsMesh`, with the variables that a container needs for it. */
export async function invite(mesh, body = {}) {
  const { json, text, status } = await mesh.ask("/admin/invites", { body });
  expect(status, text).toBe(200);
  const env = {
    MCP_MESH_TLS_PROVIDER: "join",
    MCP_MESH_JOIN_TOKEN: json.token,
    MCP_MESH_CA_FINGERPRINT: json.fingerprint,
  };
  return { ...json, env: { ...env, MCP_MESH_HOME: tempFolder() } };
}

/** Joins such a mesh from a new home. Gives the machine, with the variables of its agents. */
export async function joinedMachine(mesh, { token, fingerprint }, name = undefined) {
  const env = { MCP_MESH_HOME: tempFolder(), MCP_MESH_TLS_PROVIDER: "join", MCP_MESH_REGISTRY_URL: mesh.url };
  return { ...(await joinMesh({ urls: [mesh.url], token, fingerprint, name, replace: false }, env)), env };
}

/** Replaces the CA of a mesh whose registry has these settings, as `entity rotate --ca` does. */
export async function replaceCa({ url, env }, force = false, onLeftBehind = () => {}) {
  const registry = await connectRegistry(url, env);
  return rotateCa(registry, force, { onStage() {}, onLeftBehind }).finally(() => registry.http.close());
}

/** Makes these calls in turn until `stop`, which gives how many were made and the errors. */
export function keepCalling(...calls) {
  const outcome = { count: 0, errors: [] };
  let running = true;
  const done = (async () => {
    for (; running; outcome.count++) {
      await calls[outcome.count % calls.length]().catch((error) => outcome.errors.push(error.message));
      await setTimeout(5);
    }
  })();
  const stop = async () => {
    running = false;
    await done;
    return outcome;
  };
  onTestFinished(stop);
  return { stop, outcome };
}
