import { Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import { MeshError } from "../protocol/errors.js";
import { writeTypes } from "../typegen/file.js";

const { json: _json, ...connectionFlags } = queryFlags;

export default class Types extends MeshCommand {
  static override summary = "Write TypeScript types for the capabilities in the running mesh.";
  static override description =
    "With the file in a project, a dependency's arguments and result are typed from its capability.";
  static override examples = ["meshctl types", "meshctl types --output src/mesh.d.ts --check"];
  static override flags = {
    ...connectionFlags,
    output: Flags.string({ char: "o", summary: "The file to write.", default: "mesh.d.ts", helpValue: "FILE" }),
    check: Flags.boolean({ summary: "Write nothing, and exit 1 if the file does not match the mesh." }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Types);
    const settings = this.settings(flags);
    const namespace = settings.env.MCP_MESH_NAMESPACE || "default";
    const { count, changed } = await writeTypes(
      await this.connect(settings, flags),
      namespace,
      flags.output,
      flags.check,
    );
    if (changed && flags.check) {
      throw new MeshError(`${flags.output} does not match the mesh.`, {
        code: "DRIFT",
        hint: "Run `meshctl types` and review the change.",
      });
    }
    this.note(
      `${changed ? "Wrote" : "No change to"} ${flags.output}: ${count} ${count === 1 ? "capability" : "capabilities"}`,
    );
  }
}
