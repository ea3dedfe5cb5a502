import { once } from "node:events";
import { execa } from "execa";
import { MeshError, messageOf } from "../protocol/errors.js";
import { asFileError } from "../system/files.js";
import { identify, type ProcessId } from "../system/processes.js";
import { type Role, selfCommand } from "./self.js";

type Report<T> = { ready: T } | { error: { message: string; code: string; hint?: string } };

/**
 * Launches meshctl in a session of its own and waits until it reports that it is ready. The input goes over the IPC
 * channel, because it holds the user's environment and a command line is public.
 */
export async function launchInBackground<T>(role: Role, input: object): Promise<{ ready: T; process: ProcessId }> {
  const { command, args } = selfCommand(role);
  const child = execa(command, args, {
    detached: true,
    stdio: "ignore",
    ipc: true,
    serialization: "json",
    reject: false,
  });
  const id = identify(child.pid ?? 0);
  child.send(input);
  const report = await Promise.race([
    once(child, "message").then(([message]) => message as Report<T>),
    child.then(({ shortMessage }): Report<T> => ({ error: { message: String(shortMessage), code: "LAUNCH_FAILED" } })),
  ]);
  if ("error" in report) {
    await child;
    throw new MeshError(report.error.message, report.error);
  }
  if (child.connected) {
    child.disconnect();
  }
  child.unref();
  return { ready: report.ready, process: id };
}

/**
 * The other side of `launchInBackground`. `abandoned` aborts if the launcher goes away before `start` is done,
 * as it does on Ctrl-C.
 */
export async function serveLauncher<Input>(
  start: (input: Input, abandoned: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const [input] = await once(process, "message");
  const launcher = new AbortController();
  const abandon = (): void => launcher.abort();
  const send = (report: Report<unknown>): Promise<unknown> => new Promise((resolve) => process.send?.(report, resolve));
  process.once("disconnect", abandon);
  try {
    const ready = (await start(input, launcher.signal)) ?? null;
    process.off("disconnect", abandon);
    await send({ ready });
  } catch (thrown) {
    const error = asFileError(thrown);
    const { code = "LAUNCH_FAILED", hint } = error instanceof MeshError ? error : {};
    await send({ error: { message: messageOf(error), code, hint } });
    process.exit(1);
  }
}
