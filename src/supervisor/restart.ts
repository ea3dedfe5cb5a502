import { MeshError } from "../protocol/errors.js";
import { isRunning } from "../system/processes.js";
import { instruct } from "./control.js";
import { isAgent, isRegistry, type RunRecord } from "./records.js";

/** The supervisor bounds each step of a restart, so this only guards against one that hangs. */
const PATIENCE_MS = 3_600_000;

export async function restartAgent(record: RunRecord, stopFirst: boolean): Promise<void> {
  const { key, name, supervisor, file } = record;
  if (!isAgent(record)) {
    throw new MeshError("`restart` is for agents.", {
      code: "INVALID_INPUT",
      hint: isRegistry(record)
        ? "Use `meshctl stop --registry`, then `meshctl start --registry-only -d`. Agents keep working meanwhile."
        : "Use `meshctl stop --ui`, then `meshctl ui -d`.",
    });
  }
  if (!supervisor || !isRunning(supervisor.process)) {
    throw new MeshError(`${name} is no longer supervised.`, {
      code: "NOT_RUNNING",
      hint: `Use \`meshctl stop ${name}\`, then \`meshctl start ${file}\`.`,
    });
  }
  await instruct(supervisor, { action: "restart", key, stopFirst }, PATIENCE_MS);
}
