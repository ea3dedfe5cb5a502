import { BRIDGE_VARIABLE } from "../bridge/spec.js";
import { MeshError } from "../protocol/errors.js";
import { hostBridge } from "../supervisor/bridge-process.js";
import { isFolder } from "../system/files.js";
import { printable } from "../system/terminal.js";
import { readStack } from "./read.js";

/** Makes this process the bridge of the one server in a stack file. */
export async function runServer(path: string): Promise<void> {
  const { env, entries, notes } = readStack(path, process.env);
  const [entry] = entries;
  if (!entry || entries.length > 1 || !("bridge" in entry) || (entry.replicas ?? 1) > 1) {
    throw new MeshError(`${path} must hold just one server to run in this process.`, {
      code: "UNSUPPORTED",
      hint: "Use `meshctl start` for a whole stack. `meshctl scaffold --compose` writes a file for each of its servers.",
    });
  }
  for (const note of notes) {
    process.stderr.write(`${printable(note)}\n`);
  }
  Object.assign(process.env, env, entry.env, { [BRIDGE_VARIABLE]: JSON.stringify(entry.bridge) });
  process.env.MCP_MESH_AGENT_NAME ||= entry.name;
  const { cwd = "." } = entry;
  if (!isFolder(cwd)) {
    throw new MeshError(`The working folder ${cwd} does not exist.`, { code: "NOT_FOUND" });
  }
  process.chdir(cwd);
  await hostBridge();
}
