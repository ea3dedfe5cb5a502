import { codeOf, MeshError } from "../protocol/errors.js";
import type { Home } from "../system/home.js";
import { shellWord } from "../system/terminal.js";
import { launchInBackground } from "./background.js";
import {
  isAgent,
  isRegistry,
  isSupervised,
  type RunRecord,
  readRecord,
  readRecords,
  type Supervised,
} from "./records.js";
import { readSavedPlan } from "./saved-plan.js";
import type { SupervisorTask } from "./supervisor-process.js";

/**
 * An agent's record, with a supervisor that runs. If its own has died, a new one takes over all the agents of that one,
 * and `onTakeover` is told their names.
 */
export async function ensureSupervised(
  home: Home,
  given: RunRecord,
  onTakeover: (names: string[]) => void,
): Promise<Supervised> {
  checkIsAgent(given);
  // An earlier step of the same command may have taken it over.
  const record = readRecord(home, given.key) ?? given;
  if (isSupervised(record)) {
    return record;
  }
  const plan = readSavedPlan(record.keyFolder);
  if (!plan) {
    throw notSupervised(record);
  }

  const token = record.supervisor?.token;
  const siblings = readRecords(home).filter(
    (other) => other.key !== record.key && token && other.supervisor?.token === token,
  );
  const task: SupervisorTask = {
    resume: [plan, ...siblings.flatMap(({ keyFolder }) => readSavedPlan(keyFolder) ?? [])],
  };
  try {
    await launchInBackground("__supervise", task);
    onTakeover(task.resume.flatMap(({ agents }) => agents.map(({ name }) => name)));
  } catch (error) {
    // Another command was quicker.
    if (codeOf(error) !== "ALREADY_RUNNING") {
      throw error;
    }
  }
  const taken = readRecord(home, record.key);
  if (!taken || !isSupervised(taken)) {
    throw notSupervised(record);
  }
  return taken;
}

function notSupervised({ name, stack, file = "FILE" }: RunRecord): MeshError {
  return new MeshError(`${name} is no longer supervised.`, {
    code: "NOT_RUNNING",
    hint: `Use \`meshctl start ${shellWord(stack ?? file)}\`. It replaces any process of ${name} that still runs.`,
  });
}

function checkIsAgent(record: RunRecord): void {
  if (isAgent(record)) {
    return;
  }
  throw new MeshError("This command is for agents.", {
    code: "INVALID_INPUT",
    hint: isRegistry(record)
      ? "To restart the registry, use `meshctl stop --registry`, then `meshctl start --registry-only -d`. Agents keep working meanwhile."
      : "To restart the dashboard, use `meshctl stop --ui`, then `meshctl ui -d`.",
  });
}
