import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import { findAbove } from "../../system/files.js";
import { findOnPath, isProgram } from "../../system/programs.js";
import { shellWord } from "../../system/terminal.js";
import { type Language, NAMES_PORT, readCode } from "./language.js";

const NAME = /@mesh\.agent\(\s*(?:(?:[^()"']|"[^"]*"|'[^']*'|\([^()]*\))*?\bname\s*=\s*)?["']([^"']+)["']/;
const IN_VENV = ".venv/bin/python";
const HAS_RUNTIME = "import importlib.util, sys; sys.exit(importlib.util.find_spec('_mcp_mesh') is None)";

export const python: Language = {
  name: "python",
  extensions: [".py"],
  entries: ["main.py"],
  outline(file) {
    const source = readCode(file);
    return { names: [NAME.exec(source)?.[1]], namesPort: NAMES_PORT.test(source) };
  },
  invoke: (file, env) => ({
    command: findInterpreter(dirname(file), env),
    args: [file],
    env: { PYTHONUNBUFFERED: "1" },
  }),
};

/** The project's .venv, else the active one, else python3. It must have MCP Mesh's runtime. */
function findInterpreter(folder: string, env: Env): string {
  const venvs = [
    findAbove(folder, IN_VENV),
    join(process.cwd(), IN_VENV),
    env.VIRTUAL_ENV && join(env.VIRTUAL_ENV, "bin/python"),
  ];
  const venv = venvs.find(isProgram);
  const interpreter = venv ?? findOnPath("python3", env);
  if (!interpreter) {
    throw new MeshError("A Python agent needs Python 3.11 or later, and there is no python3 on PATH.", {
      code: "NOT_INSTALLED",
      hint: "Install it with `apt install python3 python3-venv` or `brew install python`.",
    });
  }
  if (spawnSync(interpreter, ["-c", HAS_RUNTIME], { env, stdio: "ignore" }).status === 0) return interpreter;

  const requirements = join(folder, "requirements.txt");
  const install = `-m pip install ${existsSync(requirements) ? `-r ${shellWord(requirements)}` : "mcp-mesh"}`;
  throw new MeshError(`${interpreter} does not have the package mcp-mesh.`, {
    code: "NOT_INSTALLED",
    hint: `Install it with: ${venv ? shellWord(venv) : `python3 -m venv .venv && ${IN_VENV}`} ${install}`,
  });
}
