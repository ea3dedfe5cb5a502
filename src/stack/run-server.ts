import { MeshError } from "../protocol/errors.js";
import { leftOutError } from "../supervisor/left-out.js";
import { specVariables } from "../supervisor/plan.js";
import { isFolder } from "../system/files.js";
import { printable } from "../system/terminal.js";
import { readStack } from "./read.js";

/** Makes this process the bridge of the one server, or the adapter of the one API, in a stack file. */
export async function runServer(path: string): Promise<void> {
  const { env, entries, leftOut, notes } = readStack(path, process.env);
  if (leftOut.length > 0) {
    throw leftOutError(leftOut);
  }
  const [entry] = entries;
  if (!entry || entries.length > 1 || "path" in entry || (entry.replicas ?? 1) > 1) {
    throw new MeshError(`${path} must hold just one server or API to run in this process.`, {
      code: "UNSUPPORTED",
      hint: "Use `meshctl start` for a whole stack. `meshctl scaffold --compose` writes a file for each of its servers.",
    });
  }
  for (const note of notes) {
    process.stderr.write(`${printable(note)}\n`);
  }
  Object.assign(process.env, env, entry.env, specVariables(entry));
  process.env.MCP_MESH_AGENT_NAME ||= entry.name;
  const { cwd = "." } = entry;
  if (!isFolder(cwd)) {
    throw new MeshError(`The working folder ${cwd} does not exist.`, { code: "NOT_FOUND" });
  }
  process.chdir(cwd);
  if ("api" in entry) {
    return (await import("../supervisor/openapi-process.js")).hostRestAdapter();
  }
  return (await import("../supervisor/bridge-process.js")).hostBridge({ supervised: false });
}
