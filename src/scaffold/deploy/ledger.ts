import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import { tryParseJson } from "../../protocol/json.js";
import { readTextFile } from "../../system/text-file.js";

/** Says what was last generated, which is how an edit is told from an older scaffold. It belongs in version control. */
export const LEDGER_FILE = ".meshctl-scaffold.json";

const FORMAT = 1;

const schema = z.object({
  format: z.literal(FORMAT),
  /** By path: a digest of each file that is replaced whole. */
  digests: z.record(z.string(), z.string()),
  /** By path: the lines of each file that is merged. */
  documents: z.record(z.string(), z.array(z.string())),
});

export type Ledger = z.infer<typeof schema>;

export function readLedger(path: string): Ledger {
  if (!existsSync(path)) {
    return { format: FORMAT, digests: {}, documents: {} };
  }
  const { data } = schema.safeParse(tryParseJson(readTextFile(path)));
  if (data) {
    return data;
  }
  throw new MeshError(`${path} is damaged, or is from a newer meshctl.`, {
    code: "INVALID_INPUT",
    hint: "Restore it or delete it. Without it, everything that differs from a new scaffold counts as your edit.",
  });
}

export function digestOf(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}
