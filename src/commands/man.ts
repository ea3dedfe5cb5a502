import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { queryFlags } from "../cli/flags.js";
import { table } from "../cli/table.js";
import { renderMarkdown } from "../manual/render.js";
import { findPage, listPages, searchPages } from "../manual/topics.js";
import { MeshError } from "../protocol/errors.js";

const MAX_WIDTH = 110;

export default class Man extends MeshCommand {
  static override summary = "Read the manual.";
  static override examples = [
    "meshctl man --list",
    "meshctl man dependencies",
    'meshctl man --search "circuit breaker"',
  ];
  static override args = {
    topic: Args.string({ description: "A page. MCP Mesh's topic names work too.", ignoreStdin: true }),
  };
  static override flags = {
    json: queryFlags.json,
    list: Flags.boolean({ char: "l", summary: "List the topics." }),
    raw: Flags.boolean({ char: "r", summary: "Print the Markdown source." }),
    search: Flags.string({ char: "s", summary: "Show the lines that hold all of these words.", helpValue: "WORDS" }),
    // MCP Mesh's manual has a version for each language. This one is for TypeScript, with a page on the others.
    java: Flags.boolean({ char: "j", hidden: true }),
    typescript: Flags.boolean({ char: "t", hidden: true }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Man);
    if (flags.java) {
      this.note("This manual shows TypeScript. `meshctl man java` says how Java agents join the mesh.");
    }
    if (flags.search) {
      const hits = searchPages(flags.search);
      if (flags.json) {
        return this.printJson(hits);
      }
      if (hits.length === 0) {
        throw new MeshError(`The manual does not mention "${flags.search}".`, { code: "NOT_FOUND" });
      }
      return this.print(hits.map(({ topic, section, line }) => `${topic} › ${section}: ${line}`).join("\n"));
    }
    if (flags.list || !args.topic) {
      const topics = listPages().map(({ topic, title }) => ({ topic, title }));
      return flags.json ? this.printJson(topics) : this.print(table(["TOPIC", "TITLE"], topics.map(Object.values)));
    }
    const page = findPage(args.topic);
    if (flags.json) {
      return this.printJson(page);
    }
    this.print(
      flags.raw
        ? page.markdown.trimEnd()
        : renderMarkdown(page.markdown, Math.min(process.stdout.columns || 80, MAX_WIDTH)),
    );
  }
}
