import { cpSync, existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { agentFile, alive, BIN, workspace } from "../support/cli.js";

const INSTALL_MS = 200_000;
// Without the variables of the `npm test` that runs this, which would steer the inner npm.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(lifecycle|package|config_(local_)?prefix)/.test(name)),
);
const npm = (cwd, ...args) =>
  execa("npm", [...args, "--prefer-offline", "--no-audit", "--no-fund"], { cwd, env, extendEnv: false });

/** Scaffolds an agent in an empty folder and runs the lines that the scaffold printed. */
async function followTheScaffold(bin) {
  const cli = await workspace({}, { bin, env: { MCP_MESH_HTTP_PORT: "0" } });
  const { stderr } = await cli.run("scaffold", "basic", "--name", "hello");
  const [start, call, stop] = stderr.match(/meshctl .*/g);
  const shell = (line) =>
    execa("sh", ["-c", `meshctl() { "$0" "$@"; }; ${line}`, bin], { cwd: cli.cwd, env: cli.env, extendEnv: false });

  expect(start).toBe("meshctl start hello -d");
  await shell(start);
  const pids = [...cli.pids("hello"), ...cli.pids("registry")];
  expect((await shell(call)).stdout).toContain("Hello, Ada!");
  await shell(stop);
  expect(pids.map(alive)).toEqual([false, false]);
}

it("scaffolds, starts, calls and stops from the checkout", () => followTheScaffold(BIN));

it("does so from a tarball, which also serves as a typed library under plain node", {
  timeout: INSTALL_MS,
}, async () => {
  const project = tempFolder({
    "package.json": '{"type":"module"}',
    "solo.js": agentFile("solo", '{ name: "solo", execute: () => 7 }'),
  });
  const { stdout: tarball } = await npm(ROOT, "pack", "--ignore-scripts", "--silent", "--pack-destination", project);
  await npm(project, "install", `./${tarball}`);
  await followTheScaffold(join(project, "node_modules/.bin/meshctl"));

  const strictly = ["--strict", "--noEmit", "--allowJs", "--checkJs", "--module", "nodenext", "--types", "node"];
  const typeRoots = ["--typeRoots", join(ROOT, "node_modules/@types")];
  await execa(join(ROOT, "node_modules/.bin/tsc"), [...strictly, ...typeRoots, "solo.js"], { cwd: project });
  expect(readFileSync(join(project, "node_modules/meshctl/dist/THIRD-PARTY-NOTICES.txt"), "utf8")).toContain(
    "\nsucrase ",
  );

  const cli = await workspace();
  await cli.run("start", "--registry-only", "-d");
  const solo = execa(process.execPath, ["solo.js"], { cwd: project, env: cli.env, reject: false });
  await expect.poll(cli.healthy).toHaveLength(1);
  expect(await cli.call("solo")).toBe("7");
  solo.kill("SIGTERM");
  const { signal, stderr } = await solo;
  expect([signal, stderr]).toEqual(["SIGTERM", expect.stringMatching(/solo-\w+ stopped$/)]);
});

it("does so from a git URL", { timeout: INSTALL_MS }, async () => {
  const [repository, prefix] = [tempFolder(), tempFolder()];
  const { stdout: files } = await execa("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: ROOT,
  });
  for (const file of files.split("\0"))
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
  const git = (...args) =>
    execa("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args], { cwd: repository });
  for (const args of [["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]]) await git(...args);

  await npm(prefix, "install", "--global", "--install-links", "--prefix", prefix, `git+file://${repository}`);
  await followTheScaffold(join(prefix, "bin/meshctl"));
});

it("keeps a description as text, numbers ports upward, and overwrites nothing", async () => {
  const cli = await workspace({}, { env: { MCP_MESH_HTTP_PORT: "0" } });
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it must not become a placeholder in the generated code either
  const description = 'Says "hi" \\ `${x}` {{y}}\n*/ & more';
  await cli.run("scaffold", "basic", "-n", "one", "-o", "my agents");
  await cli.run("scaffold", "basic", "-n", "two", "-o", "my agents", "--description", description);
  const source = join(cli.cwd, "my agents/two/src/index.ts");
  expect(readFileSync(source, "utf8")).toContain("httpPort: 8081");
  await cli.run("start", dirname(dirname(source)), "-d");
  expect(await cli.healthy()).toMatchObject([{ name: "two", description }]);

  expect(await cli.fail("scaffold", "basic", "-n", "two", "-o", "my agents")).toContain("exists already");
  expect(await cli.fail("scaffold", "basic", "-n", "../My Agent")).toContain("Try --name my-agent");
  expect((await cli.run("scaffold", "basic", "-n", "dry", "--dry-run")).stdout).toContain("--- dry/src/index.ts");
  expect(existsSync(join(cli.cwd, "dry"))).toBe(false);
});

it("runs the demo to its end", async () => {
  const { stdout } = await execa(process.execPath, [join(ROOT, "examples/demo.js")]);
  expect(stdout).toMatch(/weather-pro served it[\s\S]*weather-basic served it[\s\S]*Stopped .*registry/);
});
