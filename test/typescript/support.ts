import { join } from "node:path";
import { execa } from "execa";
import { tempFolder, writeFiles } from "../support/basics.js";
import { BIN } from "../support/cli.js";

/** MESHCTL_UNDER_TEST names an executable to run these tests with, in place of the npm package. */
const PROGRAM = process.env.MESHCTL_UNDER_TEST ?? BIN;

/** A folder whose files `meshctl run` runs. They print something and end, so they need no mesh. */
export function project(files, env = {}) {
  const root = tempFolder(files);
  const home = tempFolder();
  const run = (entry = "main.ts", moreEnv = {}) =>
    execa(PROGRAM, ["run", join(root, entry)], {
      env: { PATH: process.env.PATH, MCP_MESH_HOME: home, ...env, ...moreEnv },
      extendEnv: false,
      reject: false,
      all: true,
    });
  return { root, home, run, write: (more) => writeFiles(root, more), output: async (entry?) => (await run(entry)).all };
}
