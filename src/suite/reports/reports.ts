import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { saveFile } from "../../system/files.js";
import type { ReportFormat, SuiteConfig } from "../format/config.js";
import type { RunReport } from "../results.js";
import { htmlReport } from "./html.js";
import { junitReport } from "./junit.js";

const WRITERS: Record<ReportFormat, { file: string; write(run: RunReport): string }> = {
  html: { file: "report.html", write: htmlReport },
  json: { file: "report.json", write: (run) => `${JSON.stringify({ format: 1, ...run }, null, 2)}\n` },
  junit: { file: "junit.xml", write: junitReport },
};

/** Writes into a folder named for the run, and returns the files' paths. */
export function writeReports(run: RunReport, { folder, formats, keep }: SuiteConfig["reports"]): string[] {
  const own = join(folder, run.run_id);
  const paths = [...new Set(formats)].map((format) => {
    const { file, write } = WRITERS[format];
    saveFile(join(own, file), write(run));
    return join(own, file);
  });
  if (keep) {
    for (const old of otherReports(folder, own).slice(keep - 1)) {
      rmSync(old, { recursive: true });
    }
  }
  return paths;
}

/** The newest first. A folder that holds anything but reports is not one of ours. */
function otherReports(folder: string, own: string): string[] {
  const ours = Object.values(WRITERS).map(({ file }) => file);
  return readdirSync(folder)
    .filter((name) => /^[\da-f]{12}$/.test(name))
    .map((name) => join(folder, name))
    .filter((path) => path !== own && ours.some((file) => existsSync(join(path, file))))
    .filter((path) => readdirSync(path).every((file) => ours.includes(file)))
    .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);
}
