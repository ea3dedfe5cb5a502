import { dirname } from "node:path";
import { Args } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { MeshError } from "../protocol/errors.js";
import { findAgent } from "../supervisor/launchers.js";
import { hostAgent } from "../supervisor/preload/host.js";

export default class Run extends MeshCommand {
  static override summary = "Run one TypeScript agent in this process, as a container does.";
  static override description =
    "It starts no registry, restarts nothing and writes no file. On SIGTERM the agent leaves the mesh and finishes its calls.";
  static override examples = ["meshctl run planner.ts", "MCP_MESH_REGISTRY_URL=http://registry:8000 meshctl run hello"];
  static override args = {
    file: Args.string({ description: "The agent's file or folder.", required: true, ignoreStdin: true }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Run);
    const { file, language } = findAgent(args.file);
    if (language.name !== "typescript") {
      throw new MeshError(`${args.file} is not a TypeScript or JavaScript agent.`, {
        code: "UNSUPPORTED",
        hint: "Run it with its own language's command, or with `meshctl start`.",
      });
    }
    if (flags.debug) process.env.MCP_MESH_DEBUG_MODE = "true";
    process.chdir(dirname(file));
    await hostAgent(file, []);
  }
}
