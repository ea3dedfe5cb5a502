import { openSync, writeSync } from "node:fs";

const file = openSync(process.env.CHAOS_JOURNAL, "a");

/** The entry has reached the kernel when this returns, so it outlives a kill. */
export function note(entry) {
  writeSync(file, `${JSON.stringify(entry)}\n`);
}
