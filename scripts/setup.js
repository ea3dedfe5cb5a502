// Makes a checkout ready to run: installs what is missing and rebuilds what is stale. It uses only Node itself.
import { execFileSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const newest = (folder) =>
  Math.max(...readdirSync(folder, { recursive: true }).map((file) => modified(`${folder}/${file}`)));
// Progress goes to stderr, because `npm pack` prints the tarball's name on stdout.
const run = (command, ...args) => execFileSync(command, args, { stdio: ["ignore", 2, 2] });

// As `prepare`, this runs at the end of an install, which is no time to begin another.
const installing = process.env.npm_lifecycle_event === "prepare";
const stale = !installing && modified("node_modules/.package-lock.json") < modified("package-lock.json");
if (stale || !modified("node_modules/esbuild")) {
  // The flags undo those that an outer `npm install --global` or `npm pack --dry-run` passes down.
  run("npm", "ci", "--global=false", "--dry-run=false", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
}
const sources = Math.max(modified("package-lock.json"), ...["src", "templates", "docs", "scripts"].map(newest));
if (modified("dist/cli.cjs.cache") < sources) {
  run(process.execPath, "scripts/build.js");
}
