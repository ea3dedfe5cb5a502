import { existsSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { isObject, tryParseJson } from "../../protocol/json.js";
import { readTextFile } from "../../system/text-file.js";
import { dig } from "../expressions/value.js";
import { isInside } from "../paths.js";
import { failed, type Handler, passed } from "./handler.js";

const timeout = (): number => 300;

export const pipInstall: Handler<{ path?: string; requirements?: string; packages?: string[]; venv?: string }> = {
  keys: { path: "text", requirements: "text", packages: "list", venv: "text" },
  needs: ({ requirements, packages }) => (requirements || packages ? [] : ["path"]),
  timeout,
  async run({ path, requirements, packages = [], venv: chosen }, { cwd, scope, run }) {
    const wanted = requirements ? ["-r", resolve(cwd, requirements)] : [];
    const folder = path?.endsWith(".txt") ? cwd : resolve(cwd, path ?? ".");
    if (path) {
      const list = path.endsWith(".txt") ? resolve(cwd, path) : join(folder, "requirements.txt");
      if (!existsSync(path.endsWith(".txt") ? list : folder)) {
        return failed(`there is no ${resolve(cwd, path)}`);
      }
      if (existsSync(list)) {
        wanted.push("-r", list);
      } else if (["pyproject.toml", "setup.py"].some((name) => existsSync(join(folder, name)))) {
        wanted.push(folder);
      }
    }
    if (wanted.length + packages.length === 0) {
      return passed(`${folder} lists no requirements\n`);
    }

    // Never the machine's own Python, which the next test would find changed.
    const venv = chosen ? resolve(cwd, chosen) : join(scope.facts.workdir, ".venv");
    const python = join(venv, "bin", "python");
    const made = existsSync(python) ? passed() : await run("python3", ["-m", "venv", "--system-site-packages", venv]);
    if (made.exit_code !== 0) {
      return made;
    }
    const wheels = String(dig(scope.config, "packages.local.wheels_dir") ?? "");
    const local = existsSync(wheels) ? ["--find-links", wheels] : [];
    return run(python, ["-m", "pip", "install", "--no-input", ...local, ...wanted, ...packages], { cwd: folder });
  },
};

export const npmInstall: Handler<{ path?: string; packages?: string[]; replace_file_deps?: boolean }> = {
  keys: { path: "text", packages: "list", replace_file_deps: "flag" },
  timeout,
  async run({ path = ".", packages = [], replace_file_deps = true }, { cwd, scope, run }) {
    const folder = resolve(cwd, path);
    const manifest = join(folder, "package.json");
    if (!existsSync(manifest) && packages.length === 0) {
      return failed(`there is no ${manifest}`);
    }
    // Only the test's own copy is rewritten, never a project that it links to.
    if (replace_file_deps && existsSync(manifest) && isInside(scope.facts.workdir, realpathSync(manifest))) {
      replaceFileDependencies(folder, String(dig(scope.config, "packages.sdk_typescript_version") ?? "*"));
    }
    // Without the prefix, npm would install into any project that it finds further up.
    const flags = ["--prefix", ".", "--no-audit", "--no-fund", "--legacy-peer-deps"];
    return run("npm", ["install", ...flags, ...packages], { cwd: folder });
  },
};

/** A copied project's `file:` dependencies lead nowhere. meshctl is in no registry, and `meshctl start` supplies it. */
function replaceFileDependencies(folder: string, version: string): void {
  const file = join(folder, "package.json");
  const manifest = tryParseJson(readTextFile(file));
  const before = JSON.stringify(manifest);
  for (const section of ["dependencies", "devDependencies", "optionalDependencies", "peerDependencies"]) {
    const list = dig(manifest, section);
    if (!isObject(list)) {
      continue;
    }
    for (const [name, source] of Object.entries(list)) {
      const [, target] = /^file:(.*)/.exec(String(source)) ?? [];
      if (target && !existsSync(resolve(folder, target))) {
        list[name] = name === "meshctl" ? undefined : version;
      }
    }
  }
  if (JSON.stringify(manifest) === before) {
    return;
  }
  writeFileSync(file, `${JSON.stringify(manifest, null, 2)}\n`);
  rmSync(join(folder, "package-lock.json"), { force: true });
}

export const mavenInstall: Handler<{ path?: string }> = {
  keys: { path: "text" },
  timeout,
  async run({ path = "." }, { cwd, run }) {
    const folder = resolve(cwd, path);
    if (!existsSync(join(folder, "pom.xml"))) {
      return failed(`there is no ${join(folder, "pom.xml")}`);
    }
    return run("mvn", ["--batch-mode", "--quiet", "dependency:resolve"], { cwd: folder });
  },
};
