import { writeSync } from "node:fs";
import type { Debugger, Session } from "node:inspector";
import { pathToFileURL } from "node:url";
import { MeshError } from "../../protocol/errors.js";
import { type Env, readEnv, setting } from "../../system/env.js";
import { EXIT_LINE, INSPECT_HOST, WAITING_LINE } from "../inspection.js";

const STDERR = 2;

/** Opens the port of --inspect. That is done here and not by Node's own flag, which the executable does not take. */
export function openDebugger(entry: string, env: Env): void {
  const { MCP_MESH_INSPECT_PORT: port, MCP_MESH_INSPECT_BRK: waits } = readEnv(
    { MCP_MESH_INSPECT_PORT: setting.port, MCP_MESH_INSPECT_BRK: setting.flag },
    env,
  );
  if (port === undefined) {
    return;
  }
  // The agent's children would ask for the same port.
  delete env.MCP_MESH_INSPECT_PORT;
  delete env.MCP_MESH_INSPECT_BRK;

  const inspector = process.getBuiltinModule("node:inspector");
  // NODE_OPTIONS may have opened another.
  inspector.close();
  inspector.open(port, INSPECT_HOST);
  if (!inspector.url()) {
    throw new MeshError(`Cannot open the debugger's port ${port}: it is in use.`, {
      code: "PORT_IN_USE",
      hint: "Stop the process that holds it, or start the agent again to give it another.",
    });
  }
  // Node would otherwise stay until the debugger leaves, and so hold up a restart. Some debuggers do not let go even
  // of a closed connection, so the supervisor is told that the process has finished.
  process.once("exit", (status) => {
    process.stderr.write(`${EXIT_LINE}${status}.\n`);
    inspector.close();
  });

  if (waits) {
    writeSync(STDERR, `${WAITING_LINE}\n`);
    inspector.waitForDebugger();
    breakAtStartOf(entry, new inspector.Session());
  }
}

/** Pauses at the first statement of a file that has yet to be loaded. */
function breakAtStartOf(file: string, session: Session): void {
  const names = [file, pathToFileURL(file).href];
  const setBreakpoint = ({ scriptId }: Debugger.ScriptParsedEventDataType): void => {
    const start = { scriptId, lineNumber: 0, columnNumber: 0 };
    session.post("Debugger.getPossibleBreakpoints", { start, restrictToFunction: true }, (error, result) => {
      const [first] = error ? [] : result.locations;
      if (first) {
        session.post("Debugger.setBreakpoint", { location: first });
      }
    });
  };
  session.on("Debugger.scriptParsed", ({ params }) => {
    if (names.includes(params.url)) {
      setBreakpoint(params);
    }
  });
  // Left connected, this session would make a `debugger` statement pause the agent when nobody can resume it.
  session.once("Debugger.resumed", () => setImmediate(() => session.disconnect()));
  session.connect();
  session.post("Debugger.enable");
}
