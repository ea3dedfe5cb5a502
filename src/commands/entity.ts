import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import { table } from "../cli/table.js";
import { EntityBook } from "../tls/entity-book.js";

export default class Entity extends MeshCommand {
  static override summary = "Trust a partner's CA, list or revoke such entities, or rotate certificates.";
  static override description = "Changes reach the registry and running agents without a restart.";
  static override examples = [
    "meshctl entity register partner-corp --ca-cert partner-ca.pem",
    "meshctl entity list",
    "meshctl entity revoke partner-corp",
    "meshctl entity rotate",
  ];
  static override args = {
    action: Args.string({ options: ["register", "list", "revoke", "rotate"], default: "list", ignoreStdin: true }),
    name: Args.string({ description: "The entity. `rotate` takes all by default.", ignoreStdin: true }),
  };
  static override flags = {
    ...queryFlags,
    "ca-cert": Flags.string({ summary: "The partner's CA certificate or chain, in PEM or DER.", helpValue: "FILE" }),
    force: Flags.boolean({ summary: "With `register`, replace the CA of an entity that exists." }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Entity);
    const { action, name } = args;
    const settings = this.settings(flags);

    if (action === "rotate") {
      const registry = await this.connect(settings, flags);
      const response = await registry.send(
        "POST",
        `/admin/rotate${name ? `?entity_id=${encodeURIComponent(name)}` : ""}`,
      );
      const reply = registry.read<{ message: string }>(response);
      return flags.json ? this.printJson(reply) : this.note(reply.message);
    }

    const book = await EntityBook.open(settings.env, settings.tls && (await this.connect(settings, flags)));
    if (action === "list") {
      const { entities, problems } = book.list();
      for (const problem of problems) this.note(problem);
      if (flags.json) return this.printJson({ entities });
      return this.print(
        entities.length > 0
          ? table(["NAME", "SUBJECT", "EXPIRES"], entities.map(Object.values))
          : "No entities are registered",
      );
    }

    const caFile = flags["ca-cert"];
    if (!name || (action === "register" && !caFile))
      this.error(`Usage: meshctl entity ${action} NAME${action === "register" ? " --ca-cert FILE" : ""}`);
    if (caFile && action === "register") {
      const { subject, expires } = await book.register(name, caFile, flags.force);
      this.note(`Registered ${name}: ${subject}, valid until ${expires}`);
    } else {
      await book.revoke(name);
      this.note(`Revoked ${name}`);
    }
  }
}
