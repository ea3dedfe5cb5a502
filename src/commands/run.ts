import { dirname } from "node:path";
import { Args } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { inspectFlags, inspectionOf } from "../cli/flags.js";
import { MeshError } from "../protocol/errors.js";
import { isStackFile } from "../stack/extensions.js";
import { findFreePorts, inspectionVariables } from "../supervisor/inspection.js";
import { findAgent } from "../supervisor/launchers.js";
import { hostAgent } from "../supervisor/preload/host.js";
import { onProjectNode, runInPlace } from "../supervisor/project-node.js";

export default class Run extends MeshCommand {
  static override summary = "Run one TypeScript agent in this process, as a container does.";
  static override description =
    "It starts no registry, restarts nothing and needs no folder that it can write to. On SIGTERM the agent leaves the mesh and finishes its calls.";
  static override examples = ["meshctl run planner.ts", "MCP_MESH_REGISTRY_URL=http://registry:8000 meshctl run hello"];
  static override args = {
    file: Args.string({
      description: "The agent's file or folder, or a stack file with one server or API.",
      required: true,
      ignoreStdin: true,
    }),
  };

  static override flags = inspectFlags;

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Run);
    if (flags.debug) {
      process.env.MCP_MESH_DEBUG_MODE = "true";
    }
    if (isStackFile(args.file)) {
      return (await import("../stack/run-server.js")).runServer(args.file);
    }
    const { file, language } = findAgent(args.file);
    if (language.name !== "typescript") {
      throw new MeshError(`${args.file} is not a TypeScript or JavaScript agent.`, {
        code: "UNSUPPORTED",
        hint: "Run it with its own language's command, or with `meshctl start`.",
      });
    }
    const inspection = inspectionOf(flags);
    if (inspection) {
      const [port = inspection.port] = await findFreePorts(1, inspection.port, []);
      Object.assign(process.env, inspectionVariables({ ...inspection, port }));
    }
    const elsewhere = onProjectNode(file, process.env);
    process.chdir(dirname(file));
    await (elsewhere ? runInPlace(elsewhere) : hostAgent(file, []));
  }
}
