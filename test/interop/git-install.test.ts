import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { it } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { followTheScaffold, INSTALL_MS, npm } from "../support/install.js";

it("scaffolds, starts, calls and stops once installed from a git URL", { timeout: INSTALL_MS }, async () => {
  const [repository, prefix] = [tempFolder(), tempFolder()];
  const { stdout: files } = await execa("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: ROOT,
  });
  for (const file of files.split("\0"))
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
  const git = (...args) =>
    execa("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args], { cwd: repository });
  for (const args of [["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]]) await git(...args);

  const { stdout: tarball } = await npm(prefix, "pack", "--silent", `git+file://${repository}`);
  await npm(prefix, "install", "--global", "--prefix", prefix, `./${tarball}`);
  await followTheScaffold(join(prefix, "bin/meshctl"));
});
