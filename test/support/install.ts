import { execa } from "execa";
import { expect } from "vitest";
import { alive, workspace } from "./cli.js";

export const INSTALL_MS = 200_000;
// Without the variables of the `npm test` that runs this, which would steer the inner npm.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(lifecycle|package|config_(local_)?prefix)/.test(name)),
);
export const npm = (cwd, ...args) =>
  execa("npm", [...args, "--prefer-offline", "--no-audit", "--no-fund"], { cwd, env, extendEnv: false });

/** Scaffolds an agent in an empty folder and runs the lines that the scaffold printed. */
export async function followTheScaffold(bin) {
  const cli = await workspace({}, { bin, env: { MCP_MESH_HTTP_PORT: "0" } });
  const { stderr } = await cli.run("scaffold", "basic", "--name", "hello");
  const [start, call, stop] = stderr.match(/meshctl .*/g);
  const shell = (line) =>
    execa("sh", ["-c", `meshctl() { "$0" "$@"; }; ${line}`, bin], { cwd: cli.cwd, env: cli.env, extendEnv: false });

  expect(start).toBe("meshctl start hello -d");
  await shell(start);
  const pids = [...cli.pids("hello"), ...cli.pids("registry")];
  expect((await shell(call)).stdout).toContain("Hello, Ada!");
  await shell(stop);
  expect(pids.map(alive)).toEqual([false, false]);
}
