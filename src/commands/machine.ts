import { Args } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import { machinesView } from "../cli/machine-views.js";
import type { MachineSummary, RevokeReply } from "../protocol/machines.js";
import { askAsAdmin } from "../tls/machines/admin.js";

export default class Machine extends MeshCommand {
  static override summary = "List the machines that have joined and the invites, or revoke one.";
  static override description =
    "Revoking cuts that machine's connections. Machines that joined with a reusable invite go with it.";
  static override examples = ["meshctl machine list", "meshctl machine revoke laptop"];
  static override args = {
    action: Args.string({ options: ["list", "revoke"], default: "list", ignoreStdin: true }),
    name: Args.string({ description: "The machine or the invite.", ignoreStdin: true }),
  };
  static override flags = queryFlags;

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Machine);
    const { action, name = "" } = args;
    if ((action === "revoke") !== Boolean(name)) {
      this.error("Usage: meshctl machine list, or meshctl machine revoke NAME");
    }
    const registry = await this.connect(this.settings(flags), flags);

    if (action === "list") {
      const reply = await askAsAdmin<{ machines: MachineSummary[] }>(registry, "GET", "/admin/machines");
      return flags.json ? this.printJson(reply) : this.print(machinesView(reply.machines));
    }
    const reply = await askAsAdmin<RevokeReply>(registry, "DELETE", `/admin/machines/${encodeURIComponent(name)}`);
    if (flags.json) {
      this.printJson(reply);
    } else {
      this.note(`Revoked ${reply.revoked.join(", ")}`);
    }
    if (reply.open_invite) {
      this.note(
        `Warning: it can join again with the invite that it used. \`meshctl machine revoke ${reply.open_invite}\` ends that, for all who use it.`,
      );
    }
  }
}
