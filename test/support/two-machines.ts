import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { agentFile } from "./cli.js";

const agent = (name, other) =>
  agentFile(
    name,
    `{ name: "${name}", execute: () => { const { name, entity } = mesh.context().caller; return \`\${entity}/\${name}\`; } }`,
    `{ name: "ask_${other}", dependencies: ["${other}"], execute: (_args, far) => (far ? far() : "unwired") }`,
  );

export const FIRST_FILES = { "near.ts": agent("near", "far") };
export const SECOND_FILES = { "far.ts": agent("far", "near") };

/**
 * Has the second workspace join the mesh that the first one starts, call both ways through several lifetimes of its
 * certificates, and be revoked. `host` is where the first one listens.
 */
export async function joinCallAndRevoke(first, second, host) {
  const started = await first.spawn(["start", "--registry-only", "--tls-auto", "-d"], {
    env: { HOST: host, MCP_MESH_TLS_TTL: "8" },
  });
  expect(started.exitCode, started.all).toBe(0);
  const line = (await first.run("invite")).stdout;
  expect(line).toMatch(/^meshctl join https:\/\/\S+ --token \S+ --ca-fingerprint sha256:\w{64}$/);
  await first.run("start", "near.ts", "-d");
  await second.run(...line.split(" ").slice(1), "--name", "second");
  await second.run("start", "far.ts", "-d");

  const bothWays = () => Promise.all([first.call("ask_far"), second.call("ask_near")]);
  await expect.poll(bothWays).toEqual(["local-dev/near", "local-dev/far"]);
  expect((await second.json("list")).agents.map(({ name }) => name)).toEqual(["far", "near"]);
  const [, traceId] = /Trace ID: (\w+)/.exec((await second.run("call", "ask_near", "--trace")).stderr);
  await expect.poll(async () => (await second.spawn(["trace", traceId])).stdout).toMatch(/ask_near.*near/s);

  const renewals = () =>
    readFileSync(join(second.home, "logs/far.log"), "utf8").match(/Now using the certificate/g)?.length ?? 0;
  for (const target = renewals() + 6; renewals() < target; ) {
    expect(await bothWays()).toEqual(["local-dev/near", "local-dev/far"]);
  }
  expect(readdirSync(join(second.home, "tls"), { recursive: true }).sort()).toEqual([
    "joined",
    "joined/ca.pem",
    "joined/machine.json",
  ]);
  expect(await second.fail("invite")).toContain("A joined machine may not do this");
  expect(await first.json("machine", "list")).toMatchObject({
    machines: [{ name: "second", status: "active", agents: 1 }],
  });

  expect((await first.run("machine", "revoke", "second")).stderr).toBe("Revoked second");
  expect(await first.call("ask_far")).toBe("unwired");
  expect(await second.fail("call", "near")).toContain("The machine second has been revoked");
  expect(await second.fail("start", "far.ts", "--agent-name", "again", "-d")).toContain("has been revoked");
  await second.run("stop");
}
