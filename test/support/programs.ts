import { execa } from "execa";
import { onTestFailed, onTestFinished } from "vitest";
import { program } from "../interop/programs.js";
import { tempFolder } from "./basics.js";

/** Runs a program from conda-forge with a home of its own. Await it for its outcome, whatever that is. */
export function runProgram(name, args, { cwd = undefined, env = {} } = {}) {
  const bare = { PATH: process.env.PATH, HOME: tempFolder(), KUBECONFIG: "/dev/null" };
  return execa(program(name), args, { cwd, env: { ...bare, ...env }, extendEnv: false, reject: false, all: true });
}

/** The same for a server, which runs for the length of the test. */
export function serveProgram(name, args, options = {}) {
  const child = runProgram(name, args, options);
  const ended = child.then(({ all }) => `${name}:\n${all.slice(-2000)}`);
  onTestFinished(() => child.kill("SIGKILL") && ended);
  onTestFailed(async () => console.log(await ended));
  return child;
}
