import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import type { CheckResult } from "../doctor/check.js";
import { examine } from "../doctor/doctor.js";
import { MeshError } from "../protocol/errors.js";
import { paint, printable, type Style } from "../system/terminal.js";

const STYLES: Record<CheckResult["status"], Style> = { ok: "green", warning: "yellow", failed: "red", skipped: "gray" };
const INDENT = " ".repeat(9);
const REGISTRY_TIMEOUT_MS = 5000;

export default class Doctor extends MeshCommand {
  static override summary = "Check this machine and the mesh, and say how to mend what is wrong.";
  static override description = "Exits 1 if a check fails. A warning does not count.";
  static override examples = ["meshctl doctor", "meshctl doctor --registry-port 8001 --json"];
  static override flags = queryFlags;

  async run(): Promise<void> {
    const { flags } = await this.parse(Doctor);
    const settings = this.settings(flags);
    const checks = await examine({
      ...settings,
      cwd: process.cwd(),
      nodeVersion: process.versions.node,
      connect: () => this.connect(settings, { insecure: flags.insecure, timeout: REGISTRY_TIMEOUT_MS }),
    });
    const failed = checks.filter(({ status }) => status === "failed").length;
    if (flags.json) {
      this.printJson({ ok: failed === 0, checks });
    } else {
      this.print(checks.map(checkView).join("\n"));
    }
    if (failed > 0) {
      throw new MeshError(`${failed} of ${checks.length} checks failed.`, { code: "CHECK_FAILED" });
    }
  }
}

function checkView({ status, title, details, remedy }: CheckResult): string {
  const head = paint(STYLES[status], status.padEnd(INDENT.length)) + title;
  const lines = details.map((detail) => printable(detail).replace(/\s+/g, " "));
  if (status === "skipped") {
    return head + paint("gray", ` (${lines.join(" ")})`);
  }
  return [head, ...lines, ...(remedy ? [paint("cyan", `→ ${printable(remedy)}`)] : [])].join(`\n${INDENT}`);
}
