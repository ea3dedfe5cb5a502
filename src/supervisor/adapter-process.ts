// What the processes of a bridge and of a REST adapter do alike.
import { describeError } from "../system/terminal.js";

/** The supervisor reads these pipes. If it is killed, the process goes on serving. */
export function outliveSupervisor(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", () => {});
  }
}

export function stopOnSignal(stop: () => Promise<void>): void {
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => void stop().finally(() => process.exit(0)));
  }
}

export function fail(error: unknown): never {
  process.stderr.write(`${describeError(error)}\n`);
  process.exit(1);
}
