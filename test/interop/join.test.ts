import { expect, it } from "vitest";
import { createAuthority } from "../../src/tls/authority.js";
import { alive, says, workspace } from "../support/cli.js";
import { asFiles, https, leaf } from "../support/tls.js";
import { FIRST_FILES, joinCallAndRevoke, SECOND_FILES } from "../support/two-machines.js";

const NO_MESH = { MCP_MESH_REGISTRY_PORT: "" };

it("a second host joins, calls both ways through several certificates, and is revoked", async () => {
  const first = await workspace(FIRST_FILES);
  const second = await workspace(SECOND_FILES, { env: { ...NO_MESH, HOST: "127.0.0.2" } });
  await joinCallAndRevoke(first, second, "localhost");
});

it("another home is told that the CA is not its own, and then joins with a token from stdin or a variable", async () => {
  const first = await workspace({ "a.ts": says("a", "1") });
  const second = await workspace({ "b.ts": says("b", "2") }, { env: NO_MESH });
  const third = await workspace({}, { env: NO_MESH });
  await first.run("start", "a.ts", "--tls-auto", "-d");
  const port = ["--registry-port", `${first.port}`];
  expect(await second.fail("start", "b.ts", "--tls-auto", "-d", ...port)).toMatch(
    /CA that is not trusted here.*meshctl invite/s,
  );
  expect(await third.fail("list", ...port)).toMatch(/speaks only TLS.*meshctl join/s);
  expect(await third.fail("entity", "list", "--registry-url", `https://localhost:${first.port}`)).toContain(
    "CA that is not trusted here",
  );

  // An agent with certificates of its own fails the start at once, although the command itself is let in.
  const stranger = createAuthority();
  const env = asFiles(leaf(stranger, "b"), String(stranger.certificate));
  first.write({ "b.ts": says("b", "2"), "mesh.yaml": JSON.stringify({ agents: [{ path: "b.ts", env }] }) });
  expect(await first.fail("start", "mesh.yaml", "-d")).toMatch(/before it registered.*CA that is not trusted here/s);

  const invited = await first.run("invite", "--json");
  expect(invited.stderr).toContain("listens only on loopback");
  const { registry, token, fingerprint } = JSON.parse(invited.stdout);
  const join = (cli, options, ...more) =>
    cli.spawn(["join", registry, "--ca-fingerprint", fingerprint, ...more], options);
  expect((await join(second, { input: "" })).stderr).toContain("token is missing");
  expect((await join(second, { input: token.slice(1) })).stderr).toContain("not a join token");
  expect((await join(second, { input: `${token}\r\n` })).exitCode).toBe(0);
  await second.run("start", "b.ts", "--tls-auto", "-d");
  expect(await first.call("b")).toBe("2");

  const MCP_MESH_JOIN_TOKEN = (await first.json("invite")).token;
  expect((await join(second, { env: { MCP_MESH_JOIN_TOKEN } })).stderr).toContain("--force");
  expect((await join(third, { env: { MCP_MESH_JOIN_TOKEN } })).exitCode).toBe(0);
  expect((await third.spawn(["call", "a"], { env: { MCP_MESH_JOIN_TOKEN } })).exitCode).toBe(0);

  const line = (await first.run("invite")).stdout.split(" ").slice(1);
  expect(await first.fail(...line)).toContain("part of the mesh already");
  expect(await third.fail("join", registry, line[3])).toContain("Unexpected argument: [token]");
  expect(await first.fail("invite", "gpu")).toContain("Unexpected argument: gpu");

  // A machine that is revoked and invited again gets its running agents back.
  await first.run("machine", "revoke", (await first.json("machine", "list")).machines[0].name);
  await second.run(...line, "--force");
  await expect.poll(async () => (await first.spawn(["call", "b", "--stream"])).stdout).toBe("2");
  await second.run("restart", "b");

  await first.run("stop");
  expect((await third.run("list")).stdout).toContain("not running");
  const { stderr } = await first.run("start", "a.ts", "-d");
  expect(stderr).toMatch(/Started a registry at https:.*has invited other machines, but listens only on loopback/s);
});

it("a command on TLS says that a plain registry is plain", async () => {
  const [plain, other] = [await workspace(), await workspace({}, { env: { MCP_MESH_TLS_PROVIDER: "local" } })];
  await plain.run("start", "--registry-only", "-d");
  expect(await other.fail("list", "--registry-port", `${plain.port}`)).toContain("does not speak TLS");
  expect(await plain.fail("invite")).toMatch(/refused this: This mesh is not on TLS/);
});

it("a mesh that crashed keeps its TLS and its lifetimes, even if an agent's record is cleared first", async () => {
  const cli = await workspace({ "a.ts": says("a", "1") });
  await cli.run("start", "a.ts", "--tls-auto", "--env", "MCP_MESH_TLS_TTL=10m", "-d");
  const pids = [cli.record("a").supervisor.process.pid, ...cli.pids("a"), ...cli.pids("registry")];
  for (const pid of pids) {
    process.kill(pid, "SIGKILL");
  }
  await expect.poll(() => pids.filter(alive)).toEqual([]);
  await cli.run("stop", "a");
  await cli.run("start", "a.ts", "-d");
  const { certificate } = await https(`https://127.0.0.1:${cli.port}/livez`);
  expect(Date.parse(certificate.valid_to) - Date.now()).toBeLessThanOrEqual(600_000);

  expect(await cli.fail("entity", "revoke", "acme", "--may-offer", "x")).toContain("goes only with");
  expect(await cli.fail("entity", "rotate", "acme")).toContain('refused this: No entity is named "acme"');
  await cli.run("stop");
  expect((await cli.run("start", "a.ts", "-d")).stderr).toContain("Started a registry at http:");
});
