import { stripVTControlCharacters } from "node:util";
import { execa } from "execa";
import { expect, onTestFinished } from "vitest";
import { BIN } from "../support/cli.js";

/** Runs a command of a `workspace` on a terminal. Each step waits for a text, and then types. */
export async function onTerminal(cli, args, steps) {
  const command = `stty cols 120 rows 40; "$MESHCTL" ${args}`;
  const env = { ...cli.env, MESHCTL: BIN, TERM: "xterm" };
  const child = execa("script", ["-qec", command, "/dev/null"], { cwd: cli.cwd, env, extendEnv: false, reject: false });
  onTestFinished(() => void child.kill());
  let screen = "";
  child.stdout.on("data", (chunk) => {
    screen += chunk;
  });
  for (const [awaited, keys] of steps) {
    await expect.poll(() => stripVTControlCharacters(screen)).toContain(awaited);
    child.stdin.write(keys);
  }
  return child;
}
