import { join } from "node:path";
import { expect } from "vitest";
import { ROOT, tempFolder } from "../../support/basics.js";
import { LANGUAGE } from "./language.js";
import { MODULES } from "./modules.js";
import { answerOf, link, type Project } from "./project.js";
import { RESOLVING } from "./resolving.js";

export const PROJECTS: Record<string, Project> = { ...RESOLVING, ...LANGUAGE, ...MODULES };

/** Runs a project under tsx on this Node, and under each of these meshctl commands, and expects one answer. */
export async function expectSameAsTsx(project: Project, node: string, ...commands: string[][]) {
  const root = tempFolder(project.files);
  link(root, project.links);
  const env = { MCP_MESH_HOME: tempFolder(), TMPDIR: tempFolder() };
  const tsx = [node, join(ROOT, "node_modules/tsx/dist/cli.mjs")];
  const [expected, ...answers] = await Promise.all(
    [tsx, ...commands.map((command) => [...command, "run"])].map((command) => answerOf(command, root, project, env)),
  );
  expect(expected, expected.stderr).toMatchObject({ exitCode: 0, stdout: expect.stringMatching(/^\[.+\]$/m) });
  for (const answer of answers) {
    expect(answer, answer.stderr).toMatchObject({ exitCode: 0, stdout: expected.stdout });
  }
}
