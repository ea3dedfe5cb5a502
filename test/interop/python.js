// MCP Mesh's Python runtime, for the interop tests and the benchmark. It is installed on first use, under .peers/.
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import lockfile from "proper-lockfile";
import { peers } from "./peers.js";

const UV = "uv==0.13.8";
const REQUIREMENTS = join(import.meta.dirname, "python/requirements.txt");
const GUARD = join(import.meta.dirname, "python/loopback_only.py");
const VENV = join(peers.folder, "python");

export const python = { venv: VENV, interpreter: join(VENV, "bin/python") };

/** Any number of processes may ask at once: one installs, and the others wait for it. */
export default async function installPython() {
  const guard = readFileSync(GUARD, "utf8");
  const wanted = readFileSync(REQUIREMENTS, "utf8") + guard;
  const stamp = join(VENV, "installed.txt");
  const installed = () => existsSync(stamp) && readFileSync(stamp, "utf8") === wanted;
  if (installed()) {
    return;
  }

  mkdirSync(peers.folder, { recursive: true });
  const retries = { retries: 1200, factor: 1, minTimeout: 500 };
  const release = await lockfile.lock(VENV, { realpath: false, stale: 30_000, retries });
  try {
    if (installed()) {
      return;
    }
    rmSync(VENV, { recursive: true, force: true });
    await execa("python3", ["-m", "venv", VENV]);
    // uv installs these hundred packages several times faster than pip.
    await execa(python.interpreter, ["-m", "pip", "install", UV]);
    await execa(join(VENV, "bin/uv"), ["pip", "install", "--no-deps", "-p", python.interpreter, "-r", REQUIREMENTS]);

    const site = await execa(python.interpreter, ["-c", "import site; print(site.getsitepackages()[0])"]);
    writeFileSync(join(site.stdout, "loopback_only.py"), guard);
    // Not a sitecustomize, which Debian's own would hide.
    writeFileSync(join(site.stdout, "loopback_only.pth"), "import loopback_only\n");
    writeFileSync(stamp, wanted);
  } finally {
    await release();
  }
}
