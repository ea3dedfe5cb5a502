import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { type Env, readEnv, setting } from "../../system/env.js";
import { readManifest } from "../../typescript/packages.js";
import { findProjectEnv, projectFolders } from "../project-env-file.js";

// An agent runs in the folder of its file, but its author keeps .env at the project's root.

/** The supervisor has settled these already, and a file that was written for a container would unsettle them. */
const MESH_SETTING = /^(MCP_MESH_.*|HOST|POD_IP)$/;
/** Packages that read a .env from the working folder, each by rules of its own. */
const ENV_LOADER = /dotenv|^@nestjs\/config$|^@next\/env$/;

/** Sets the variables of the project's .env that are not set yet. `onLookup` is told of each place where it might be. */
export async function loadProjectEnv(entry: string, env: Env, onLookup: (path: string) => void): Promise<void> {
  const { MCP_MESH_DOTENV: enabled = true } = readEnv({ MCP_MESH_DOTENV: setting.flag }, env);
  if (!enabled) {
    return;
  }
  const { path, tried } = findProjectEnv(entry);
  for (const place of tried) {
    onLookup(place);
  }
  if (!path || (dirname(path) === process.cwd() && projectFolders(entry).some(hasEnvLoader))) {
    return;
  }

  if (!existsSync(".env")) {
    pointLoadersAt(path, env);
  }
  const { readProjectEnvFile } = await import("../../system/env-file.js");
  const variables = readProjectEnvFile(path, (problem) => process.stderr.write(`Warning: ${problem}\n`));
  for (const [name, value] of Object.entries(variables)) {
    if (!MESH_SETTING.test(name)) {
      env[name] ??= value;
    }
  }
}

function hasEnvLoader(folder: string): boolean {
  const { dependencies, devDependencies } = readManifest(folder) ?? {};
  return Object.keys({ ...dependencies, ...devDependencies }).some((name) => ENV_LOADER.test(name));
}

/** `dotenv/config` and Node's own loader would look in the working folder, where the latter throws. */
function pointLoadersAt(path: string, env: Env): void {
  env.DOTENV_CONFIG_PATH ??= path;
  const { loadEnvFile } = process;
  process.loadEnvFile = (given = path) => loadEnvFile(given);
  process.getBuiltinModule("node:module").syncBuiltinESMExports();
}
