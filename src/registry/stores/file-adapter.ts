import { createReadStream } from "node:fs";
import { open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import type { Adapter } from "lowdb";
import * as z from "zod";
import { codeOf, MeshError, messageOf } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { isObject, tryParseJson } from "../../protocol/json.js";
import { fileError } from "../../system/files.js";
import type { Logger } from "../../system/log.js";
import { JsonSplitter } from "./json-splitter.js";
import { type AgentRecord, recordSchema } from "./store.js";

export type Records = Map<string, AgentRecord>;

const FORMAT = 1;
/** The file is read and written in parts of about this size, so that no mesh is too large for it. */
const PART_BYTES = 1024 * 1024;

/** The file with a number in the place of each record. */
const outlineSchema = z.object({ format: z.literal(FORMAT), agents: z.array(z.number()) });

interface FileContent {
  outline: string;
  /** Each record, or what is wrong with it. */
  items: (AgentRecord | string)[];
}

/** Takes the place of lowdb's JSONFile, which does not fsync, widens the file's mode and throws on a corrupt file. */
export class DurableFileAdapter implements Adapter<Records> {
  constructor(
    readonly path: string,
    readonly log: Logger,
  ) {}

  async read(): Promise<Records | null> {
    const content = await this.#readInParts();
    if (!content) {
      return null;
    }
    const outline = tryParseJson(content.outline);
    this.#refuseForeign(content.outline, outline);

    const file = outlineSchema.safeParse(outline);
    let { items } = content;
    let problem: string | undefined;
    if (file.success) {
      items = file.data.agents.map((number) => content.items[number] ?? "an agent is not an object");
      problem = items.find((item) => typeof item === "string");
    } else {
      problem = outline === undefined ? "it is not JSON" : describeIssues(file.error.issues);
    }

    const sound = items.filter((item) => typeof item !== "string");
    const records = new Map(sound.map((record) => [record.registration.agent_id, record]));
    if (problem) {
      await this.#setAside(problem, records);
    }
    return records;
  }

  async write(records: Records): Promise<void> {
    const agents = [...records.values()];
    const draft = `${this.path}.tmp`;
    try {
      const file = await open(draft, "w", 0o600);
      try {
        let part = `{"format":${FORMAT},"agents":[`;
        for (const [n, record] of agents.entries()) {
          part += `${n > 0 ? "," : ""}\n${JSON.stringify(record)}`;
          if (part.length >= PART_BYTES) {
            await file.writeFile(part);
            part = "";
          }
        }
        await file.writeFile(`${part}\n]}\n`);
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

  async #readInParts(): Promise<FileContent | undefined> {
    const items: FileContent["items"] = [];
    const splitter = new JsonSplitter((text) => {
      const record = recordSchema.safeParse(tryParseJson(text));
      items.push(record.success ? record.data : `agent ${items.length + 1}: ${describeIssues(record.error.issues)}`);
    });
    try {
      for await (const chunk of createReadStream(this.path, { highWaterMark: PART_BYTES })) {
        splitter.write(chunk);
      }
    } catch (error) {
      if (codeOf(error) === "ENOENT") {
        return undefined;
      }
      throw fileError("read", this.path, error);
    }
    return { outline: splitter.outline, items };
  }

  /** Moves a corrupt file away, and puts one with its sound records in its place. */
  async #setAside(problem: string, sound: Records): Promise<void> {
    const aside = `${this.path}.corrupt-${new Date().toISOString().replace(/[:.]/g, "-")}`;
    await rename(this.path, aside);
    const outcome = `${sound.size} of its agents could be read, and other running agents will register again`;
    this.log.warn(`${this.path} is corrupt (${problem}). It was moved to ${aside}; ${outcome}.`);
    if (sound.size > 0) {
      await this.write(sound).catch((error) => this.log.error(messageOf(error)));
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
