import { join } from "node:path";
import { tryParseJson } from "../protocol/json.js";
import { readIfPresent, replaceFile } from "../system/files.js";
import type { Plan } from "./plan.js";
import { isOwnFolder } from "./private-folder.js";

const FILE = "plan.json";
const FORMAT = 1;

/** Keeps what another supervisor needs to take an agent over, in the agent's private folder. */
export function savePlan(folder: string, plan: Plan): void {
  replaceFile(join(folder, FILE), JSON.stringify({ format: FORMAT, plan }));
}

export function readSavedPlan(folder: string | undefined): Plan | undefined {
  const text = isOwnFolder(folder) ? readIfPresent(join(folder, FILE)) : undefined;
  const saved = tryParseJson(text ?? "") as { format?: unknown; plan: Plan } | undefined;
  return saved?.format === FORMAT ? saved.plan : undefined;
}
