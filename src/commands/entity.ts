import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import type { Settings } from "../cli/settings.js";
import { table } from "../cli/table.js";
import { REGISTRY_UNREACHABLE } from "../net/registry-client.js";
import { codeOf, MeshError } from "../protocol/errors.js";
import { entitiesFolder } from "../tls/config.js";
import {
  type EntitySummary,
  ownAuthorities,
  readEntities,
  registerEntity,
  revokeEntity,
  summarise,
} from "../tls/entities.js";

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
    const folder = entitiesFolder(settings.env);

    if (action === "rotate") {
      const registry = await this.connect(settings, flags);
      const response = await registry.send(
        "POST",
        `/admin/rotate${name ? `?entity_id=${encodeURIComponent(name)}` : ""}`,
      );
      const reply = registry.read<{ message: string }>(response);
      return flags.json ? this.printJson(reply) : this.note(reply.message);
    }
    if (action === "list") {
      const { entities, problems } = readEntities(folder, ownAuthorities(settings.env));
      for (const problem of problems) this.note(problem);
      const rows = entities.map(summarise);
      if (flags.json) return this.printJson({ entities: rows });
      return this.print(
        rows.length > 0 ? table(["NAME", "SUBJECT", "EXPIRES"], rows.map(Object.values)) : "No entities are registered",
      );
    }

    const caFile = flags["ca-cert"];
    if (!name || (action === "register" && !caFile))
      this.error(`Usage: meshctl entity ${action} NAME${action === "register" ? " --ca-cert FILE" : ""}`);
    if (caFile && action === "register") {
      const { subject, expires } = summarise(
        registerEntity(folder, name, caFile, ownAuthorities(settings.env), flags.force),
      );
      this.note(`Registered ${name}: ${subject}, valid until ${expires}`);
    } else {
      revokeEntity(folder, name);
      this.note(`Revoked ${name}`);
    }
    await this.#confirm(settings, name, action === "register");
  }

  /** Asking makes a running registry read the folder now. Its answer shows whether that is the folder we wrote to. */
  async #confirm(settings: Settings, name: string, trusted: boolean): Promise<void> {
    if (!settings.tls) return;
    const registry = await this.connect(settings);
    const answer = await registry.get<{ entities: EntitySummary[] }>("/admin/entities").catch((error) => {
      if (codeOf(error) !== REGISTRY_UNREACHABLE) throw error;
    });
    if (!answer || answer.entities.some((entity) => entity.name === name) === trusted) return;
    throw new MeshError(`The registry at ${registry.url} ${trusted ? "does not trust" : "still trusts"} ${name}.`, {
      code: "NOT_APPLIED",
      hint: "Run this command on the registry's machine, with its MCP_MESH_HOME or MCP_MESH_TRUST_DIR.",
    });
  }
}
