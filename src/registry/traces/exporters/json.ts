import { mkdir, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileError, makePrivateFolder } from "../../../system/files.js";
import type { Logger } from "../../../system/log.js";
import type { Trace } from "../trace.js";
import { QueuedExporter } from "./queued.js";

const QUEUE = { capacity: 32 * 1024 * 1024, batchSize: 1, lingerMs: 0 };

/** Writes each complete trace to a file of its own, and again if a span comes late. */
export class JsonExporter extends QueuedExporter<Trace> {
  readonly name = "json";
  readonly unit = "traces";

  constructor(
    readonly folder: string,
    log: Logger,
  ) {
    super(QUEUE, log);
    makePrivateFolder(folder);
  }

  onTrace(trace: Trace): void {
    this.enqueue(trace, trace.bytes);
  }

  protected async send(traces: Trace[]): Promise<number> {
    for (const trace of traces) {
      const path = join(this.folder, `trace-${trace.id}.json`);
      const draft = `${path}.${process.pid}.tmp`;
      try {
        // Whatever collects the files may take the folder with them.
        await mkdir(this.folder, { recursive: true, mode: 0o700 });
        // "wx" follows no link that another user has left in a shared folder.
        await writeFile(draft, `${JSON.stringify(trace, null, 2)}\n`, { mode: 0o600, flag: "wx" });
        await rename(draft, path);
      } catch (error) {
        await rm(draft, { force: true }).catch(() => {});
        throw fileError("write", path, error);
      }
    }
    return 0;
  }
}
