import { chmodSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { http, tempFolder } from "../support/basics.js";
import { workspace } from "../support/cli.js";

export const sh = (command, more = {}) => ({ handler: "shell", command, ...more });

export const PATIENCE = { timeout: 45_000 };

/** What a person was shown, unless the run passed. */
export const problemsOf = ({ run, text }) => (run.status === "completed" ? "" : text);

/** A folder of programs for PATH. */
export function programs(scripts) {
  const folder = tempFolder(scripts);
  for (const name of Object.keys(scripts)) {
    chmodSync(join(folder, name), 0o755);
  }
  return { PATH: `${folder}:${process.env.PATH}` };
}

/** The files of a suite with these tests, by id. Any file may be given as a value, which is written as YAML. */
export function suiteFiles(tests, more = {}) {
  const cases = Object.entries(tests).map(([id, test]) => [`suites/${id}/test.yaml`, test]);
  const all = { "config.yaml": { suite: { name: "Sample" } }, ...Object.fromEntries(cases), ...more };
  const asFile = (content) => (typeof content === "string" || Buffer.isBuffer(content) ? content : stringify(content));
  return Object.fromEntries(Object.entries(all).map(([path, content]) => [path, asFile(content)]));
}

/** A suite and the command line for it. `$OUT` is a folder that outlives the tests. */
export async function suiteSpace(tests, more = {}, env = {}) {
  const [tmp, out] = [tempFolder(), tempFolder()];
  const cli = await workspace(suiteFiles(tests, more), { env: { TMPDIR: tmp, OUT: out, ...env } });
  const read = (name) => (existsSync(join(out, name)) ? readFileSync(join(out, name), "utf8") : "");
  return Object.assign(cli, {
    out,
    read,
    leftFolders: () => readdirSync(tmp).filter((name) => name.startsWith("meshctl-suite-")),
    /** The numbers that steps have written to `$OUT/pids`. */
    noted: () => read("pids").split(/\s+/).filter(Boolean).map(Number),
    /** Runs the suite, whatever comes of it. `text` is what a person is shown. */
    async test(...args) {
      const { stdout, stderr, exitCode } = await cli.spawn(["test", "--json", ...args]);
      expect(stdout, stderr).toMatch(/^\{/);
      const run = JSON.parse(stdout);
      return { run, exitCode, text: stderr, ...Object.fromEntries(run.tests.map((test) => [test.test_id, test])) };
    },
  });
}

/** Starts `meshctl test api` for a suite. */
export async function serveApi(cli) {
  const server = cli.background("test", "api", "--port", "0", "--suites", ".");
  onTestFinished(async () => {
    server.child.kill("SIGTERM");
    await server.child;
  });
  await expect.poll(() => server.output, PATIENCE).toContain("view=tests");
  const [url, origin, token] = /(http:\S+)\/#token=(\w+)\S*/.exec(server.output);
  const ask = (method, path, body = undefined, headers = {}) =>
    http(origin + path, { method, body, headers: { authorization: `Bearer ${token}`, ...headers } });
  return { server, url, origin, token, ask, get: async (path) => (await ask("GET", path)).json };
}
