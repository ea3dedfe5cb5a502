// The last release, built from this repository's history under .peers/.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";

const COMMIT = "e490ed8";
const ROOT = join(import.meta.dirname, "../..");

/** A shallow clone lacks it. */
export function hasLastRelease() {
  return spawnSync("git", ["cat-file", "-e", `${COMMIT}^{commit}`], { cwd: ROOT }).status === 0;
}

/** Builds it once, and gives the path of its command. */
export function lastRelease() {
  const folder = join(ROOT, ".peers", `meshctl-${COMMIT}`);
  if (!existsSync(join(folder, "dist/cli.cjs.cache"))) {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    const archive = execFileSync("git", ["archive", COMMIT], { cwd: ROOT, maxBuffer: 2 ** 28 });
    execFileSync("tar", ["-x"], { cwd: folder, input: archive });
    execFileSync(process.execPath, ["scripts/setup.js"], { cwd: folder, stdio: ["ignore", 2, 2] });
  }
  return join(folder, "bin/run.js");
}
