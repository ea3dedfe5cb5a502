import { open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import type { Adapter } from "lowdb";
import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { isObject, tryParseJson } from "../../protocol/json.js";
import { fileError, readIfPresent } from "../../system/files.js";
import type { Logger } from "../../system/log.js";
import { type AgentRecord, recordSchema } from "./store.js";

export type Records = Map<string, AgentRecord>;

const FORMAT = 1;
/** Records to serialise between writes, so that a large mesh does not hold up the event loop. */
const BATCH = 100;

const fileSchema = z.object({ format: z.literal(FORMAT), agents: z.array(recordSchema) });

/** Takes the place of lowdb's JSONFile, which does not fsync, widens the file's mode and throws on a corrupt file. */
export class DurableFileAdapter implements Adapter<Records> {
  constructor(
    readonly path: string,
    readonly log: Logger,
  ) {}

  async read(): Promise<Records | null> {
    const text = readIfPresent(this.path);
    if (text === undefined) {
      return null;
    }
    const content = tryParseJson(text);
    this.#refuseForeign(text, content);

    const file = fileSchema.safeParse(content);
    if (file.success) {
      return new Map(file.data.agents.map((record) => [record.registration.agent_id, record]));
    }

    const aside = `${this.path}.corrupt-${new Date().toISOString().replace(/[:.]/g, "-")}`;
    await rename(this.path, aside);
    const reason = content === undefined ? "it is not JSON" : describeIssues(file.error.issues);
    this.log.warn(`${this.path} is corrupt (${reason}). It was moved to ${aside}; running agents will register again.`);
    return null;
  }

  async write(records: Records): Promise<void> {
    const agents = [...records.values()];
    const draft = `${this.path}.tmp`;
    try {
      const file = await open(draft, "w", 0o600);
      try {
        await file.writeFile(`{"format":${FORMAT},"agents":[`);
        for (let start = 0; start < agents.length; start += BATCH) {
          const lines = agents.slice(start, start + BATCH).map((record) => `\n${JSON.stringify(record)}`);
          await file.writeFile((start > 0 ? "," : "") + lines.join());
        }
        await file.writeFile("\n]}\n");
        await file.sync();
      } finally {
        await file.close();
      }
      await rename(draft, this.path);
      // The rename is durable only once its folder is.
      const folder = await open(dirname(this.path));
      await folder.sync().finally(() => folder.close());
    } catch (error) {
      await rm(draft, { force: true }).catch(() => {});
      throw fileError("write", this.path, error);
    }
  }

  /** A file that may be valid, but that this release cannot read, is left in place. */
  #refuseForeign(text: string, content: unknown): void {
    const hint = "Name another file with --db-path or DATABASE_URL.";
    if (text.startsWith("SQLite format 3")) {
      throw new MeshError(`${this.path} is an SQLite database, such as MCP Mesh writes.`, {
        code: "FOREIGN_FILE",
        hint,
      });
    }
    if (isObject(content) && typeof content.format === "number" && content.format > FORMAT) {
      const message = `${this.path} has format ${content.format}, from a newer meshctl; this one reads ${FORMAT}.`;
      throw new MeshError(message, { code: "FOREIGN_FILE", hint: `Upgrade meshctl. Or: ${hint}` });
    }
  }
}
