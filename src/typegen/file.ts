import { existsSync } from "node:fs";
import type { RegistryClient } from "../net/registry-client.js";
import { MeshError } from "../protocol/errors.js";
import { saveFile } from "../system/files.js";
import { readTextFile } from "../system/text-file.js";
import { declareCapabilities, MARK } from "./declarations.js";

/** Brings a declaration file up to date with one namespace of the mesh. With `dryRun`, only says whether it would change. */
export async function writeTypes(
  registry: RegistryClient,
  namespace: string,
  path: string,
  dryRun: boolean,
): Promise<{ count: number; changed: boolean }> {
  const agents = await registry.agents({ status: "healthy", namespace, schemas: "true" });
  if (agents.some((agent) => agent.namespace === undefined)) {
    throw new MeshError("MCP Mesh's registry does not list schemas.", {
      code: "UNSUPPORTED",
      hint: "Run the agents on meshctl's registry.",
    });
  }
  const { text, capabilities } = declareCapabilities(agents);
  if (capabilities.length === 0) {
    throw new MeshError(`No agent offers a capability in the namespace "${namespace}".`, {
      code: "NOT_FOUND",
      hint: "Start the providers first.",
    });
  }
  const existing = existsSync(path) ? readTextFile(path) : undefined;
  if (existing?.trim() && !existing.startsWith(MARK)) {
    throw new MeshError(`${path} was not written by this command.`, {
      code: "EXISTS",
      hint: "Name another file with --output.",
    });
  }
  const changed = existing !== text;
  if (changed && !dryRun) {
    saveFile(path, text);
  }
  return { count: capabilities.length, changed };
}
