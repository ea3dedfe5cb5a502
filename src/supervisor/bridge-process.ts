import { Bridge } from "../bridge/bridge.js";
import { BRIDGE_VARIABLE } from "../bridge/spec.js";
import { describeError } from "../system/terminal.js";

/** The process that stands between the mesh and one existing MCP server. */
export async function hostBridge(): Promise<void> {
  // The supervisor reads these pipes. If it is killed, the bridge goes on serving.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", () => {});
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
    for (const signal of ["SIGINT", "SIGTERM"]) {
      process.on(signal, () => {
        stopping = true;
        void bridge.stop().finally(() => process.exit(0));
      });
    }
    await bridge.start();
  } catch (error) {
    fail(error);
  }
}

function fail(error: unknown): never {
  process.stderr.write(`${describeError(error)}\n`);
  process.exit(1);
}
