import { Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { registryFlags, splitAtCommas } from "../cli/flags.js";
import { inviteAsVariables, inviteNotes, joinLine } from "../cli/machine-views.js";
import { isLoopback } from "../protocol/addresses.js";
import { parseDuration } from "../protocol/durations.js";
import { MeshError } from "../protocol/errors.js";
import type { InviteReply, InviteRequest } from "../protocol/machines.js";
import { checkUrls } from "../system/env.js";
import { withHttps } from "../tls/config.js";
import { askAsAdmin } from "../tls/machines/admin.js";

export default class Invite extends MeshCommand {
  static override summary = "Print the command by which another machine joins this mesh.";
  static override description = "Run it on the registry's machine, for a mesh that was started with --tls-auto.";
  static override examples = [
    "meshctl invite",
    "meshctl invite --name gpu-box --agents 'embed-*' --ttl 2h",
    "meshctl invite --reusable --name containers --env > invite.env",
  ];
  static override flags = {
    ...registryFlags,
    name: Flags.string({ summary: "What to call the machine, or the reusable invite.", helpValue: "NAME" }),
    agents: Flags.string({
      summary: "The only agent names that it may run. A * stands for any text.",
      helpValue: "NAME,…",
      multiple: true,
      multipleNonGreedy: true,
    }),
    ttl: Flags.string({
      summary: "How long the token lasts. Default: 15m, or for ever if reusable.",
      helpValue: "DURATION",
    }),
    reusable: Flags.boolean({ summary: "Let any number of machines and containers use the token." }),
    address: Flags.string({ summary: "The registry's URL as the other machine reaches it.", helpValue: "URL" }),
    env: Flags.boolean({
      summary: "Print the variables for a container.",
      dependsOn: ["reusable"],
      exclusive: ["json"],
    }),
    json: Flags.boolean({ summary: "Print JSON." }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Invite);
    const settings = this.settings(flags);
    const given = flags.address && withHttps(checkUrls(flags.address, "--address"));
    const request: InviteRequest = {
      name: flags.name,
      reusable: flags.reusable,
      ttl_seconds: flags.ttl === undefined ? undefined : secondsIn(flags.ttl),
      agents: splitAtCommas(flags.agents),
    };
    const invite = await askAsAdmin<InviteReply>(await this.connect(settings), "POST", "/admin/invites", request);

    // This command may have reached the registry over loopback, which is of no use to another machine.
    const isLocal = isLoopback(new URL(settings.registryUrl).hostname);
    const urls = given || (isLocal && invite.address ? [invite.address] : settings.registryUrls);
    if (flags.json) {
      const { name, token, fingerprint, expires } = invite;
      this.printJson({
        name,
        registry: urls.join(),
        token,
        fingerprint,
        expires: expires ?? null,
        command: joinLine(invite, urls),
      });
    } else {
      this.print(flags.env ? inviteAsVariables(invite) : joinLine(invite, urls));
    }
    for (const note of inviteNotes(invite, {
      reusable: flags.reusable,
      isReachable: Boolean(given || invite.address || !isLocal),
    })) {
      this.note(note);
    }
  }
}

function secondsIn(text: string): number {
  const milliseconds = parseDuration(text);
  if (!milliseconds) {
    throw new MeshError(`--ttl takes a duration such as 15m, 2h or 90d, not "${text}".`, { code: "USAGE" });
  }
  return milliseconds / 1000;
}
