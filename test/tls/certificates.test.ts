import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import { describe, expect, it } from "vitest";
import { isRunning } from "../../src/system/processes.js";
import { createAuthority, openAuthority } from "../../src/tls/authority.js";
import { parseAuthorities } from "../../src/tls/certificates.js";
import { tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { https, leaf } from "../support/tls.js";

describe("the CA", () => {
  it.each([
    ["00000000", "01"],
    ["0000007f", "7F"],
    ["0080", "80"],
    ["ffffffffffffffffffffffffffffffff", "FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF"],
  ])("turns the serial %s into a positive one that loads", (bytes, serial) => {
    const credentials = leaf(createAuthority(), "a", { serial: Buffer.from(bytes, "hex") });
    createSecureContext(credentials);
    expect(new X509Certificate(credentials.cert).serialNumber).toBe(serial);
  });

  it("issues from a few minutes ago until no later than its own end", () => {
    const authority = createAuthority(60_000);
    const certificate = new X509Certificate(leaf(authority, "a").cert);
    expect(certificate.validTo).toBe(authority.certificate.validTo);
    expect(Date.now() - Date.parse(certificate.validFrom)).toBeGreaterThan(4 * 60_000);
    expect(certificate.subjectAltName).toBe("URI:spiffe://mcp-mesh.local/agent/a, IP Address:127.0.0.1");
  });

  it("is created once, however many ask, with a key that only its owner can read", async () => {
    const folder = tempFolder();
    const opened = await Promise.all([1, 2, 3].map(() => openAuthority(folder)));
    expect(new Set(opened.map(({ certificate }) => certificate.fingerprint256)).size).toBe(1);
    expect(statSync(join(folder, "ca-key.pem")).mode & 0o777).toBe(0o600);
  });
});

describe("a partner's CA file", () => {
  const [authority, second] = [createAuthority(), createAuthority()];
  const pem = String(authority.certificate);

  it.each([
    ["DER", authority.certificate.raw, 1],
    ["CRLF", Buffer.from(pem.replaceAll("\n", "\r\n")), 1],
    ["an e-mail around it", Buffer.from(`Voilà our CA:\n\n${pem.replace(/^/gm, "  ")}\nRegards`, "latin1"), 1],
    ["UTF-16", Buffer.from(`\ufeff${pem}`, "utf16le"), 1],
    ["one line", Buffer.from(pem.replaceAll("\n", " ")), 1],
    ["a chain", Buffer.from(pem + second.certificate), 2],
  ])("is read as %s", (_name, content, count) => {
    const read = parseAuthorities(content, "f");
    expect([read.length, read[0].fingerprint256]).toEqual([count, authority.certificate.fingerprint256]);
  });

  it.each([
    ["is a leaf certificate", leaf(authority, "a").cert + pem],
    ["has expired", String(createAuthority(-2000).certificate)],
    ["holds a private key", pem + leaf(authority, "a").key],
    ["holds a private key", authority.key.export({ type: "pkcs8", format: "der" })],
    ["holds a private key", authority.key.export({ type: "sec1", format: "der" })],
    ["is cut short", pem + pem.slice(0, 200)],
    ["holds no certificate", "hello"],
  ])("is refused when it %s", (message, content) => {
    expect(() => parseAuthorities(Buffer.from(content), "f")).toThrow(message);
  });
});

it("--tls-auto secures a mesh that later commands use with no flag, and `entity` manages its trust", async () => {
  const partner = createAuthority();
  const cli = await workspace({
    "a.ts": agentFile(
      "a",
      '{ name: "a", dependencies: ["b"], execute: async (_, b) => [mesh.context().caller.name, await b()] }',
    ),
    "b.ts": agentFile("b", '{ name: "b", allow: ["a"], execute: () => "from b" }'),
    "partner.der": partner.certificate.raw,
  });
  await cli.run("start", "a.ts", "-d", "--tls-auto");
  await cli.run("start", "b.ts", "-d");
  expect([await cli.call("a"), await cli.call("a", {}, "--use-proxy")]).toEqual(Array(2).fill('["meshctl","from b"]'));
  expect(await cli.fail("call", "b")).toContain("local-dev/meshctl may not call b");

  const asPartner = async () =>
    (await https(`https://127.0.0.1:${cli.port}/agents`, leaf(partner, "x", { domain: "partner.example" }))).status;
  await cli.run("entity", "register", "partner-corp", "--ca-cert", "partner.der");
  expect([await asPartner(), (await cli.json("entity", "list")).entities]).toMatchObject([
    200,
    [{ name: "partner-corp" }],
  ]);
  expect(await cli.fail("entity", "register", "../escape", "--ca-cert", "partner.der")).toContain("must be lowercase");
  expect(await cli.fail("entity", "register", "twin", "--ca-cert", "partner.der")).toContain(
    'belongs to the entity "partner-corp"',
  );
  expect(await cli.fail("entity", "register", "local-dev", "--ca-cert", "partner.der")).toContain("own entity");
  await cli.run("entity", "revoke", "partner-corp", "--force");
  expect(await asPartner()).toBe(403);
  expect((await cli.json("entity", "rotate")).affected_agents).toBe(2);

  const files = readdirSync(cli.home, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const withKeys = files.filter((file) =>
    readFileSync(join(file.parentPath, file.name), "utf8").includes("PRIVATE KEY"),
  );
  expect(withKeys.map(({ name }) => name)).toEqual(["ca-key.pem"]);
  expect((await cli.run("stop", "a", "b")).stderr).toBe("Stopped a, b, registry");
});

it("`call` reaches a partner's agent on this machine", async () => {
  const cli = await workspace();
  const env = {
    MCP_MESH_REGISTRY_PORT: `${cli.port}`,
    MCP_MESH_TRUST_DOMAIN: "partner.example",
    MCP_MESH_TLS_CA: join(cli.home, "tls/ca.pem"),
  };
  const partner = await workspace(
    { "p.ts": agentFile("p", '{ name: "p", execute: () => "from the partner" }') },
    { env },
  );
  await openAuthority(join(partner.home, "tls"));
  await cli.run("start", "--registry-only", "-d", "--tls-auto");
  await cli.run("entity", "register", "partner-corp", "--ca-cert", join(partner.home, "tls/ca.pem"));
  await partner.run("start", "p.ts", "-d", "--tls-auto", "--connect-only");
  expect(await cli.call("p")).toBe("from the partner");
  await cli.run("doctor");
});

it("a mesh on TLS says that it made a CA, and stays on TLS after a crash until it is stopped", async () => {
  const cli = await workspace({ "a.ts": agentFile("a", '{ name: "ping", execute: () => "pong" }') });
  const first = await cli.run("start", "a.ts", "--tls-auto", "-d");
  expect(first.stderr).toContain(`Created a CA for this mesh: ${join(cli.home, "tls/ca.pem")}`);

  const folder = join(cli.home, "pids");
  const records = readdirSync(folder)
    .filter((file) => file.endsWith(".json"))
    .map((file) => JSON.parse(readFileSync(join(folder, file), "utf8")));
  const processes = records.flatMap(({ supervisor, processes }) => [supervisor?.process ?? [], processes].flat());
  for (const signal of ["SIGSTOP", "SIGKILL"]) {
    for (const { pid } of processes) {
      process.kill(pid, signal);
    }
  }
  await expect.poll(() => processes.some(isRunning)).toBe(false);

  const second = await cli.run("start", "a.ts", "-d");
  expect(second.stderr).toContain("Started a registry at https:");
  expect(second.stderr).not.toContain("Created a CA");
  expect((await https(`https://127.0.0.1:${cli.port}/agents`)).status).toBe(403);
  await cli.run("stop");
  expect((await cli.run("start", "a.ts", "-d")).stderr).toContain("Started a registry at http:");
});
