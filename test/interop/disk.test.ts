import { chmodSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it, onTestFinished } from "vitest";
import { agentFile, BIN, workspace } from "../support/cli.js";

const FILES = { "a.ts": agentFile("a", `{ name: "one", execute: () => 1 }`) };
/** Root may write anywhere, unless it gives up the right to. */
const AS_USER = process.getuid() === 0 ? "setpriv --bounding-set=-dac_override --inh-caps=-dac_override" : "";

/** Runs a shell script in which "$0" is meshctl. It must fail, and its message is returned. */
async function failure({ cwd, env }, script) {
  const { exitCode, stderr } = await execa("sh", ["-c", script, BIN], { cwd, env, extendEnv: false, reject: false });
  expect(exitCode, stderr).toBe(1);
  return stderr;
}

it("says which file of a read-only home it cannot write", async () => {
  const cli = await workspace(FILES);
  for (const folder of ["pids", "logs", "tls", "."].map((name) => join(cli.home, name))) {
    mkdirSync(folder, { recursive: true });
    chmodSync(folder, 0o500);
    onTestFinished(() => chmodSync(folder, 0o700));
  }
  for (const command of ["start a.ts -d", "start a.ts --tls-auto", "registry run"]) {
    const message = await failure(cli, `PORT=${cli.port} ${AS_USER} "$0" ${command}`);
    expect(message).toMatch(new RegExp(`^Error: Cannot \\w+ ${cli.home}.*: permission is denied\\.$`));
  }
});

it("says so when its home is on a full disk", async () => {
  const cli = await workspace(FILES);
  // The small disk is mounted for this one script, in a namespace of its own.
  const script = `mount -t tmpfs -o size=64k none "$HOME" && ! cp /dev/zero "$HOME" 2> /dev/null && "$0" start a.ts -d`;
  expect(await failure(cli, `unshare --map-root-user --mount sh -c '${script}' "$0"`)).toBe(
    `Error: Cannot write ${cli.home}/pids/a.json: the disk is full.`,
  );
});

it("says so when its output goes to a full disk", async () => {
  for (const command of ["version", "--version"]) {
    const message = await failure(await workspace(), `"$0" ${command} > /dev/full`);
    expect(message).toBe("Error: Cannot write the output: the disk is full.");
  }
});

it("leaves a user's Compose file whole when the disk fills up during a merge", async () => {
  const mine = "services:\n  mine:\n    image: mine\n";
  const cli = await workspace({ ...FILES, "compose.yaml": mine });
  await cli.run("scaffold", "--compose");
  cli.write({ "compose.yaml": mine, "b.ts": agentFile("b") });
  // With these in place, the merged file is the first to be written. It outgrows the one block that is allowed.
  cli.write({ "b.Dockerfile": "", "b.Dockerfile.dockerignore": "", "b.helm-values.yaml": "" });
  expect(await failure(cli, `trap "" XFSZ; ulimit -f 1; "$0" scaffold --compose`)).toMatch(/Cannot write compose.yaml/);
  expect(readFileSync(join(cli.cwd, "compose.yaml"), "utf8")).toBe(mine);
});
