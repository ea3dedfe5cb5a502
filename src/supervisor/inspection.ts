import { createServer } from "node:net";
import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";

// The supervisor's side of --inspect. preload/debugger.ts is the agent's.

export interface Inspection {
  port: number;
  /** The agent stops before its first line. */
  waits: boolean;
}

export const DEFAULT_INSPECT_PORT = 9229;
export const INSPECT_HOST = "127.0.0.1";
/** What an agent prints when it has stopped for --inspect-brk. */
export const WAITING_LINE = "Waiting for a debugger to attach.";

/** Begins the last line of an agent with a debugger's port. Its exit status follows. */
export const EXIT_LINE = "Closing the debugger's port, to exit with status ";

const MAX_PORT = 65_535;
const NODE_FLAG = /(?<=^|\s)--inspect(-brk|-wait)?(=\S*)?(?=\s|$)/g;

export function inspectionVariables({ port, waits }: Inspection): Env {
  return { MCP_MESH_INSPECT_PORT: String(port), MCP_MESH_INSPECT_BRK: String(waits) };
}

export function inspectAddresses(ports: readonly number[]): string {
  return ports.map((port) => `${INSPECT_HOST}:${port}`).join(", ");
}

export function waitsForDebugger(ports: readonly number[]): string {
  return `waits for a debugger at ${inspectAddresses(ports)}`;
}

/** Whether NODE_OPTIONS opens a debugger's port, which two processes cannot hold at once. */
export function inspectsByItself({ NODE_OPTIONS = "" }: Env): boolean {
  return NODE_OPTIONS.search(NODE_FLAG) !== -1;
}

/** The variables that keep a process from opening that port. */
export function withoutInspection({ NODE_OPTIONS }: Env): Env {
  return { NODE_OPTIONS: NODE_OPTIONS?.replace(NODE_FLAG, "") };
}

/** Free ports from `first` upward. Those that are `reserved` belong to agents that may be restarting just now. */
export async function findFreePorts(count: number, first: number, reserved: readonly number[]): Promise<number[]> {
  const ports: number[] = [];
  for (let port = first; ports.length < count; port++) {
    if (port > MAX_PORT) {
      throw new MeshError(`There are not enough free ports from ${first} upward.`, {
        code: "PORT_IN_USE",
        hint: "Choose a lower --inspect-port.",
      });
    }
    if (!reserved.includes(port) && (await isFree(port))) {
      ports.push(port);
    }
  }
  return ports;
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().once("error", () => resolve(false));
    server.listen(port, INSPECT_HOST, () => server.close(() => resolve(true)));
  });
}
