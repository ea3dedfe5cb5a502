import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { readStdin } from "../cli/stdin.js";
import { MeshError } from "../protocol/errors.js";
import { parseFingerprint, parseToken } from "../protocol/machines.js";
import { checkUrls } from "../system/env.js";
import { decodeText } from "../system/text-file.js";
import { joinedFolder, withHttps } from "../tls/config.js";

const MAX_TOKEN_BYTES = 1024;

export default class Join extends MeshCommand {
  static override summary = "Make this machine part of a mesh, with the line that `meshctl invite` printed there.";
  static override description = "From then on, the commands on this machine work on that mesh.";
  static override examples = [
    "meshctl join https://10.0.0.5:8000 --token TOKEN --ca-fingerprint sha256:DIGITS",
    "meshctl join https://10.0.0.5:8000 --ca-fingerprint sha256:DIGITS < token.txt",
  ];
  static override args = {
    registry: Args.string({
      description: "The registry's URL, or those of its replicas with commas between.",
      required: true,
      ignoreStdin: true,
    }),
  };
  static override flags = {
    token: Flags.string({
      summary: "The invite's token, or - for stdin. Default: MCP_MESH_JOIN_TOKEN, or stdin.",
      helpValue: "TOKEN",
    }),
    "ca-fingerprint": Flags.string({
      summary: "That of the mesh's CA. Default: MCP_MESH_CA_FINGERPRINT.",
      helpValue: "sha256:…",
    }),
    name: Flags.string({
      summary: "What to call this machine, unless the invite says. Default: its host name.",
      helpValue: "NAME",
    }),
    force: Flags.boolean({ summary: "Join although this machine has joined a mesh before." }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Join);
    const { env } = process;
    const urls = withHttps(checkUrls(args.registry, "The registry address"));
    const fingerprint = flags["ca-fingerprint"] ?? env.MCP_MESH_CA_FINGERPRINT;
    if (!fingerprint) {
      throw missing("The CA's fingerprint", "--ca-fingerprint");
    }
    const options = {
      urls,
      fingerprint: parseFingerprint(fingerprint, "--ca-fingerprint"),
      token: await readToken(flags.token),
      name: flags.name,
      replace: flags.force,
    };
    const { joinMesh } = await import("../tls/machines/join.js");
    const { name, may_run } = await joinMesh(options, env);

    this.note(`Joined the mesh at ${urls.join()} as the machine ${name}. Its key is in ${joinedFolder(env)}.`);
    if (may_run) {
      this.note(`It may run these agents: ${may_run.join(", ")}`);
    }
    this.note("`meshctl start`, `list`, `call` and `trace` now work on that mesh.");
  }
}

async function readToken(flag: string | undefined): Promise<string> {
  const given = flag ?? (process.env.MCP_MESH_JOIN_TOKEN || undefined);
  const isOnStdin = given === "-" || (given === undefined && !process.stdin.isTTY);
  const token = (isOnStdin ? decodeText(await readStdin(MAX_TOKEN_BYTES), "The input") : given)?.trim();
  if (!token) {
    throw missing("The invite's token", "--token, in MCP_MESH_JOIN_TOKEN or on stdin");
  }
  parseToken(token, "The token");
  return token;
}

function missing(what: string, where: string): MeshError {
  return new MeshError(`${what} is missing.`, {
    code: "USAGE",
    hint: `Give it with ${where}. \`meshctl invite\` on the registry's machine prints the whole line.`,
  });
}
