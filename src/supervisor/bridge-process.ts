import { Bridge } from "../bridge/bridge.js";
import { BRIDGE_VARIABLE } from "../bridge/spec.js";
import { fail, outliveSupervisor, stopOnSignal } from "./adapter-process.js";
import { reportWarnings } from "./start-warnings.js";

/** The process that stands between the mesh and one existing MCP server. */
export async function hostBridge({ supervised = true } = {}): Promise<void> {
  outliveSupervisor();
  if (supervised) {
    reportWarnings();
  }
  let stopping = false;
  try {
    const bridge: Bridge = new Bridge(JSON.parse(process.env[BRIDGE_VARIABLE] ?? ""), process.env, () => {
      // Ending at once cuts the calls under way, so that their callers fail over as they do when any agent dies.
      if (!stopping) {
        fail("The MCP server's process has ended.");
      }
      if (bridge.runtime.inbound.admission.inFlight > 0) {
        process.exit(0);
      }
    });
    stopOnSignal(() => {
      stopping = true;
      return bridge.stop();
    });
    await bridge.start();
  } catch (error) {
    fail(error);
  }
}
