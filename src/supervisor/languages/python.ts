import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import { findAbove, readIfPresent } from "../../system/files.js";
import { findOnPath, isProgram } from "../../system/programs.js";
import { shellWord } from "../../system/terminal.js";
import { type Language, NAMES_PORT, projectFolder, readCode } from "./language.js";
import { PYTHON_PRELOAD } from "./python-preload.js";

const NAME = /^@mesh\.agent\((?:\s*|(?:[^()"']|"[^"]*"|'[^']*'|\([^()]*\))*?\bname\s*=\s*)["']([^"']+)["']/m;
const IN_VENV = ".venv/bin/python";
/** The version that the interop tests run. */
const RUNTIME = "mcp-mesh==3.7.1";
const PROBE = `import importlib.util, sys
print("old" if sys.version_info < (3, 11) else "ready" if importlib.util.find_spec("_mcp_mesh") else "bare")`;
const PROBE_MS = 30_000;

export const python: Language = {
  name: "python",
  extensions: [".py"],
  entries: ["main.py"],
  bindVariable: "HOST",
  outline(file) {
    const source = readCode(file);
    return { names: [NAME.exec(source)?.[1]], namesPort: NAMES_PORT.test(source) };
  },
  invoke: (file, env, { name }) => ({
    command: findInterpreter(dirname(file), env),
    // By way of the environment, to keep it out of `ps`.
    args: ["-c", 'exec(__import__("os").environ.pop("MESHCTL_PRELOAD"), {})', file],
    env: { PYTHONUNBUFFERED: "1", MCP_MESH_API_NAME: name, MESHCTL_PRELOAD: PYTHON_PRELOAD },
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
    throw needsPython("there is no python3 on PATH");
  }

  // In the agent's folder, because a version manager's python3 chooses by that.
  const probe = spawnSync(interpreter, ["-c", PROBE], { env, cwd: folder, encoding: "utf8", timeout: PROBE_MS });
  const state = probe.stdout?.trim().split("\n").at(-1);
  if (state === "ready") {
    return interpreter;
  }
  if (state === "old") {
    throw needsPython(`${interpreter} is older`, venv);
  }
  if (state !== "bare") {
    const why = probe.error?.message ?? probe.stderr.trim().split("\n").at(-1);
    throw needsPython(`${interpreter} does not run${why ? ` (${why})` : ""}`, venv);
  }
  const requirements = [folder, projectFolder(folder)].map((each) => join(each, "requirements.txt")).find(existsSync);
  const packages = requirements ? `-r ${shellWord(requirements)}` : RUNTIME;
  throw new MeshError(`${interpreter} does not have the package mcp-mesh.`, {
    code: "NOT_INSTALLED",
    hint: `Install it with: ${installCommand(venv)} ${packages}`,
  });
}

function installCommand(venv: string | undefined): string {
  if (!venv) {
    return `python3 -m venv .venv && ${IN_VENV} -m pip install`;
  }
  // uv leaves pip out of its environments.
  const byUv = /^uv *=/m.test(readIfPresent(join(venv, "../../pyvenv.cfg")) ?? "");
  return byUv ? `uv pip install --python ${shellWord(venv)}` : `${shellWord(venv)} -m pip install`;
}

function needsPython(problem: string, venv?: string): MeshError {
  const renew = venv
    ? ` Then make the environment anew: python3 -m venv --clear ${shellWord(join(venv, "../.."))}`
    : "";
  return new MeshError(`A Python agent needs Python 3.11 or later, and ${problem}.`, {
    code: "NOT_INSTALLED",
    hint: `Install it with \`apt install python3 python3-venv\` or \`brew install python\`.${renew}`,
  });
}
