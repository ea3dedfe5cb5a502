import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { join, resolve } from "node:path";
import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { findOnPath, isProgram } from "../system/programs.js";
import { distFolder } from "./dist-folder.js";

/** The command that runs an agent's file on the Node that MCP_MESH_NODE names. Undefined if it names none. */
export function onProjectNode(file: string, env: Env): { command: string; args: string[] } | undefined {
  const name = env.MCP_MESH_NODE?.trim();
  if (!name) {
    return undefined;
  }
  const command = name.includes("/") ? resolve(name) : findOnPath(name, env);
  if (!isProgram(command)) {
    throw new MeshError(`MCP_MESH_NODE is ${name}, but there is no such program.`, {
      code: "NOT_FOUND",
      hint: "Give the path of Node 20.19 or later, or its name on the PATH.",
    });
  }
  return { command, args: [join(distFolder(env), "main.cjs"), "__agent", file] };
}

/** Runs a command as if it were this process: it gets our signals, and we end with its status. */
export async function runInPlace({ command, args }: { command: string; args: string[] }): Promise<void> {
  const child = spawn(command, args, { stdio: "inherit" });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(signal, () => child.kill(signal));
  }
  const [status, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  process.exitCode = status ?? 128 + constants.signals[signal];
}
