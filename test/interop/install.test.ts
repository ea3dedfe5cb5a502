import { cpSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { followTheScaffold, INSTALL_MS, npm } from "../support/install.js";

it("scaffolds, starts, calls and stops from a tarball, which also serves as a typed library under plain node", {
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

it("scaffolds, starts, calls and stops once installed from a git URL", { timeout: INSTALL_MS }, async () => {
  const [repository, prefix] = [tempFolder(), tempFolder()];
  const { stdout: files } = await execa("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: ROOT,
  });
  for (const file of files.split("\0")) {
    if (file && existsSync(join(ROOT, file))) {
      cpSync(join(ROOT, file), join(repository, file));
    }
  }
  const git = (...args) =>
    execa("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args], { cwd: repository });
  for (const args of [["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]]) {
    await git(...args);
  }

  const { stdout: tarball } = await npm(prefix, "pack", "--silent", `git+file://${repository}`);
  await npm(prefix, "install", "--global", "--prefix", prefix, `./${tarball}`);
  await followTheScaffold(join(prefix, "bin/meshctl"));
});
