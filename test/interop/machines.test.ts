import { chmodSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { afterwards, tempFolder } from "../support/basics.js";
import { BIN, workspace } from "../support/cli.js";
import { PATIENT, pythonAgent, pythonWorkspace } from "../support/python.js";
import { FIRST_FILES, joinCallAndRevoke, SECOND_FILES } from "../support/two-machines.js";

const NO_MESH = { MCP_MESH_REGISTRY_PORT: "" };

/** A process that holds a new network namespace, and the words that run a command in it. */
async function host(...unshare) {
  const [command, ...args] = [...unshare, "sh", "-c", "echo ready; exec cat"];
  const holder = execa(command, args, { reject: false });
  afterwards(() => holder.kill());
  await Promise.race([
    new Promise((resolve) => holder.stdout.once("data", resolve)),
    holder.then(({ stderr }) => expect.fail(stderr)),
  ]);
  const enter = ["nsenter", `--target=${holder.pid}`, "--user", "--net", "--preserve-credentials"];
  const bin = join(tempFolder({ meshctl: `#!/bin/sh\nexec ${enter.join(" ")} '${BIN}' "$@"\n` }), "meshctl");
  chmodSync(bin, 0o755);
  const ip = (...lines) => execa("nsenter", [...enter.slice(1), "ip", "-batch", "-"], { input: lines.join("\n") });
  return { pid: holder.pid, enter, bin, ip };
}

it("a host in another network namespace joins with no setting of its own", async () => {
  const one = await host("unshare", "--map-root-user", "--net");
  const two = await host(...one.enter, "unshare", "--net");
  await one.ip(
    `link add wire type veth peer name wire netns ${two.pid}`,
    "address add 10.77.0.1/24 dev wire",
    "link set wire up",
    "link set lo up",
  );
  // Its first interface leads elsewhere, as Docker's often does.
  await two.ip(
    "link add aside type veth peer name other",
    "address add 172.17.0.1/16 dev aside",
    "link set aside up",
    "link set other up",
  );
  await two.ip("link set wire name late", "address add 10.77.0.2/24 dev late", "link set late up", "link set lo up");

  const first = await workspace(FIRST_FILES, { bin: one.bin });
  await joinCallAndRevoke(first, await workspace(SECOND_FILES, { bin: two.bin, env: NO_MESH }), "0.0.0.0");
});

it("a Python agent runs on a joined machine, and a new CA waits until it has been restarted", async () => {
  const tool = `
@app.tool()
@mesh.tool(capability="far", dependencies=["near"])
async def far(near: mesh.McpMeshTool = None) -> str:
    return await near()
`;
  const first = await workspace(FIRST_FILES);
  const second = await pythonWorkspace({ "main.py": pythonAgent("snake", tool) }, { env: NO_MESH });
  await first.run("start", "near.ts", "--tls-auto", "-d");
  await second.run(...(await first.run("invite")).stdout.split(" ").slice(1));
  await second.run("start", "main.py", "-d", ...PATIENT);
  const works = () => expect.poll(() => first.call("ask_far")).toBe("local-dev/snake");
  await works();

  for (const problem of ["do not trust the new CA yet", "still have a certificate from the old CA"]) {
    expect(await first.fail("entity", "rotate", "--ca")).toMatch(new RegExp(`${problem}:\\s+snake-\\w+: restart it`));
    await works();
    await second.run("restart", "snake");
  }
  expect((await first.run("entity", "rotate", "--ca")).stderr).toContain("The CA is replaced");
  await works();
});
