import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { Env } from "./env.js";

/** Where a mesh keeps its state. */
export interface Home {
  root: string;
  pids: string;
  logs: string;
  /** What can be made again, such as compiled TypeScript. */
  cache: string;
}

export function findHome(env: Env): Home {
  const root = resolve(env.MCP_MESH_HOME?.trim().replace(/^~(?=$|\/)/, homedir()) || join(homedir(), ".mcp-mesh"));
  return { root, pids: join(root, "pids"), logs: join(root, "logs"), cache: join(root, "cache") };
}

/** Registries on different ports are different meshes, so each has its own file. */
export function registryFile(home: Home, port: number): string {
  return join(home.root, port === 8000 ? "registry.json" : `registry-${port}.json`);
}
