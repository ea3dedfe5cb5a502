import { RestAdapter } from "../openapi/adapter.js";
import { OPENAPI_VARIABLE } from "../openapi/spec.js";
import { fail, outliveSupervisor, stopOnSignal } from "./adapter-process.js";

/** The process that stands between the mesh and one REST API. */
export async function hostRestAdapter(): Promise<void> {
  outliveSupervisor();
  try {
    const adapter = new RestAdapter(JSON.parse(process.env[OPENAPI_VARIABLE] ?? ""), process.env);
    stopOnSignal(() => adapter.stop());
    await adapter.start();
  } catch (error) {
    fail(error);
  }
}
