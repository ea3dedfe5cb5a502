import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, existsSync, openSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { constants as system } from "node:os";
import { delimiter, join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { codeOf, messageOf } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Env } from "../../system/env.js";
import { endGroup, identify } from "../../system/processes.js";
import { findOnPath } from "../../system/programs.js";
import { within } from "../../system/waiting.js";
import { failed, type Outcome } from "../handlers/handler.js";
import { MARK_FD } from "../strays.js";

const GRACE_MS = 1000;
/** How long to go on reading after a program has ended, if one that it started still holds its output. */
const DRAIN_MS = 50;
const SYSTEM_FOLDERS = ["/usr/bin", "/bin"];

export interface Launch {
  cwd: string;
  env: Env;
  signal: AbortSignal;
  /** A file for stdin. */
  inputFile?: string;
}

/** Runs a test's programs, each in a process group of its own and with the test's mark. */
export class Programs {
  readonly #markFile: number;
  #count = 0;

  constructor(
    readonly scratch: string,
    mark: string,
  ) {
    this.#markFile = openSync(join(scratch, mark), "w");
    rmSync(join(scratch, mark));
  }

  /** Resolves when the program itself has ended. What it left in the background runs on. */
  async run(program: string, args: string[], { cwd, env, signal, inputFile }: Launch): Promise<Outcome> {
    if (!existsSync(cwd)) {
      return failed(`the working folder ${cwd} does not exist`);
    }
    if (signal.aborted) {
      return failed("it was not started");
    }
    const [stdout, stderr] = this.#pipes(env);
    const stdio = [openSync(inputFile ?? "/dev/null", "r"), stdout.writer, stderr.writer];
    const gap = Array<"ignore">(MARK_FD - stdio.length).fill("ignore");
    let stop = (): void => {};
    try {
      const child = spawn(locate(program, env), args, {
        cwd,
        env,
        detached: true,
        stdio: [...stdio, ...gap, this.#markFile],
      });
      const leader = identify(child.pid ?? 0);
      let ending: Promise<unknown> | undefined;
      stop = () => {
        ending = endGroup(leader, GRACE_MS);
      };
      signal.addEventListener("abort", stop);
      for (const file of stdio.splice(0)) {
        closeSync(file);
      }
      const [code, killer] = await once(child, "exit");
      await ending;
      await within(DRAIN_MS, Promise.all([stdout.ended, stderr.ended]));
      // On a busy machine the time may be up before the pipes were ever read.
      await nextTurn();

      const exit_code = code ?? 128 + system.signals[killer as NodeJS.Signals];
      const outcome = { exit_code, stdout: stdout.take(), stderr: stderr.take() };
      if (!stdout.overflowed) {
        return outcome;
      }
      return { ...outcome, exit_code: exit_code || 1, error: `it printed more than ${LIMITS.bodyBytes} bytes` };
    } catch (error) {
      const reasons: Record<string, string> = { ENOENT: "it is not installed", EACCES: "it is not executable" };
      return {
        ...failed(`cannot run ${program}: ${reasons[String(codeOf(error))] ?? messageOf(error)}`),
        exit_code: 127,
      };
    } finally {
      signal.removeEventListener("abort", stop);
      for (const file of stdio) {
        closeSync(file);
      }
    }
  }

  /** Real pipes. Node's are sockets, on which a script's `> /dev/stderr` fails. */
  #pipes(env: Env): [Pipe, Pipe] {
    const stem = join(this.scratch, `pipe-${++this.#count}`);
    execFileSync(locate("mkfifo", env), [`${stem}.out`, `${stem}.err`]);
    return [new Pipe(`${stem}.out`), new Pipe(`${stem}.err`)];
  }
}

/** Collects output until it is taken. It then reads on, so that a program in the background can keep printing. */
class Pipe {
  readonly writer: number;
  readonly ended: Promise<void>;
  #chunks: Buffer[] | undefined = [];
  #size = 0;

  constructor(path: string) {
    const reader = new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
    this.writer = openSync(path, "w");
    rmSync(path);
    reader.on("data", (chunk) => {
      if (!this.#chunks || this.overflowed) {
        return;
      }
      this.#chunks.push(chunk);
      this.#size += chunk.length;
    });
    this.ended = new Promise((resolve) => reader.on("close", resolve).on("error", () => {}));
  }

  get overflowed(): boolean {
    return this.#size > LIMITS.bodyBytes;
  }

  take(): string {
    const text = Buffer.concat(this.#chunks ?? []).toString();
    this.#chunks = undefined;
    return text;
  }
}

/** The runner's own needs are met even where PATH leaves out the system's folders. */
function locate(program: string, { PATH = "" }: Env): string {
  if (program !== "bash" && program !== "mkfifo") {
    return program;
  }
  return findOnPath(program, { PATH: [PATH, ...SYSTEM_FOLDERS].join(delimiter) }) ?? program;
}
