import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { entitiesView, offersOf, registeredView } from "../cli/entity-views.js";
import { queryFlags, splitAtCommas } from "../cli/flags.js";
import type { RegistryFlags, Settings } from "../cli/settings.js";
import type { RegistryClient } from "../net/registry-client.js";
import { isLoopback } from "../protocol/addresses.js";
import { caFileIn } from "../tls/ca-folder.js";
import { asHttps, entitiesFolder, type TlsConfig } from "../tls/config.js";
import { type EntityStore, openEntityStore } from "../tls/entity-store.js";
import { rotateCa } from "../tls/machines/admin.js";

const ROTATION_STAGES = {
  trusting:
    "A new CA is trusted beside the old one. Waiting for the agents to take it. If this is interrupted, run it again.",
  reissuing: "The new CA now issues. Waiting for the agents to renew their certificates.",
  done: "The CA is replaced, and the old one is no longer trusted.",
};

export default class Entity extends MeshCommand {
  static override summary = "Trust a partner's CA, list, restrict or revoke such entities, or rotate certificates.";
  static override description = "Changes reach the registry and running agents without a restart.";
  static override examples = [
    "meshctl entity register partner-corp --ca-cert partner-ca.pem",
    "meshctl entity restrict partner-corp --may-offer 'shipping_*,track'",
    "meshctl entity list",
    "meshctl entity revoke partner-corp",
    "meshctl entity rotate",
    "meshctl entity rotate --ca",
  ];
  static override args = {
    action: Args.string({
      options: ["register", "list", "restrict", "revoke", "rotate"],
      default: "list",
      ignoreStdin: true,
    }),
    name: Args.string({ description: "The entity. `rotate` takes all by default.", ignoreStdin: true }),
  };
  static override flags = {
    ...queryFlags,
    "ca-cert": Flags.string({ summary: "The partner's CA certificate or chain, in PEM or DER.", helpValue: "FILE" }),
    "may-offer": Flags.string({
      summary: "The only capabilities that the partner may offer, even beside our own. A * stands for any text.",
      helpValue: "CAPABILITY,…",
      multiple: true,
      multipleNonGreedy: true,
    }),
    ca: Flags.boolean({ summary: "With `rotate`, replace the CA of --tls-auto itself." }),
    force: Flags.boolean({
      summary: "With `register`, replace an entity's CA. With `rotate --ca`, go on without those who cannot follow.",
    }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Entity);
    const { action, name } = args;
    const settings = this.settings(flags);

    if (flags["may-offer"] && action !== "register" && action !== "restrict") {
      this.error("--may-offer goes only with `register` and `restrict`");
    }
    if (flags.ca) {
      if (action !== "rotate" || name) {
        this.error("Usage: meshctl entity rotate --ca");
      }
      return this.#rotateCa(await this.connect(settings, flags), flags);
    }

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
      return this.#list(await this.#openStore(settings, flags), flags.json);
    }

    const caFile = flags["ca-cert"];
    const mayOffer = splitAtCommas(flags["may-offer"]);
    if (!name || (action === "register" && !caFile)) {
      this.error(`Usage: meshctl entity ${action} NAME${action === "register" ? " --ca-cert FILE" : ""}`);
    }
    const store = await this.#openStore(settings, flags);
    if (caFile && action === "register") {
      const entity = await store.register(name, caFile, { replace: flags.force, mayOffer });
      const url = store.registryUrl ?? asHttps(settings.registryUrl);
      for (const line of registeredView(entity, store.list().own, url, caFileOf(settings.tls))) {
        this.note(line);
      }
    } else if (action === "restrict") {
      this.note(`${name} may now offer: ${offersOf(await store.restrict(name, mayOffer))}`);
    } else {
      await store.revoke(name);
      this.note(`Revoked ${name}`);
    }
    if (!store.registryUrl) {
      this.note(`No registry on TLS was reached. This applies to one that uses ${entitiesFolder(settings.env)}.`);
    }
  }

  async #rotateCa(registry: RegistryClient, { force, json }: { force: boolean; json: boolean }): Promise<void> {
    const { fingerprint } = await rotateCa(registry, force, {
      onStage: (stage) => this.note(ROTATION_STAGES[stage]),
      onLeftBehind: (names) => this.note(`Warning: going on without ${names.join(", ")}, which will be locked out.`),
    });
    if (json) {
      this.printJson({ fingerprint });
    } else {
      this.note(`${ROTATION_STAGES.done} Its fingerprint is ${fingerprint}`);
    }
  }

  /** The folder stands for the registry only where that could be this machine's own, and is not running on TLS. */
  async #openStore(settings: Settings, flags: RegistryFlags & { insecure?: boolean }): Promise<EntityStore> {
    const { env, tls, registryUrl } = settings;
    const { hostname, protocol } = new URL(registryUrl);
    const isNamed = Boolean(flags["registry-url"] ?? flags["registry-host"]);
    const couldBeOurs = isLoopback(hostname) && !(isNamed && protocol === "https:");
    if (couldBeOurs && !tls && protocol === "http:") {
      return openEntityStore(env);
    }
    return openEntityStore(env, await this.connect(settings, flags), couldBeOurs);
  }

  #list(store: EntityStore, json: boolean | undefined): void {
    const listing = store.list();
    for (const problem of listing.problems ?? []) {
      this.note(problem);
    }
    if (json) {
      this.printJson({ entities: listing.entities, own: listing.own });
    } else {
      this.print(entitiesView(listing));
    }
  }
}

function caFileOf(tls: TlsConfig | undefined): string | undefined {
  return tls?.source.provider === "local" ? caFileIn(tls.source.folder) : tls?.caFile;
}
