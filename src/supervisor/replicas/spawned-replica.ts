import { randomBytes } from "node:crypto";
import { execa } from "execa";
import { unfinishedIn } from "../../protocol/draining.js";
import { endGroup, identify, type ProcessId } from "../../system/processes.js";
import { sleep, within } from "../../system/waiting.js";
import { EXIT_LINE, inspectionVariables, WAITING_LINE } from "../inspection.js";
import { LineSplitter } from "../lines.js";
import { outputRedactor } from "../output-secrets.js";
import type { AgentPlan } from "../plan.js";
import { keepWarning, loggedWarning, reportedWarning } from "../start-warnings.js";
import { type Ending, Replica } from "./replica.js";

const DEBUGGER_LINES = new Map<string, "awaited" | "attached">([
  [WAITING_LINE, "awaited"],
  ["Debugger attached.", "attached"],
]);
const RECENT_LINES = 20;
const OUTPUT_WAIT_MS = 500;

/** A replica that this supervisor has started, and whose output it reads. */
export class SpawnedReplica extends Replica {
  readonly instance: string = randomBytes(4).toString("hex");
  readonly process: ProcessId;
  readonly ended: Promise<Ending>;
  #announcedStatus: number | undefined;

  constructor({ name, command, args, cwd, env, foreign, inspection }: AgentPlan, onLine: (line: string) => void) {
    super();
    this.idSuffix = `-${this.instance}`;
    const identity = foreign ? { MCP_MESH_AGENT_ID: `${name}-${this.instance}` } : { MCP_MESH_INSTANCE: this.instance };
    const redact = outputRedactor(env);
    const isBridge = args.includes("__bridge");
    // Detached, it leads a process group of its own, which takes in its children.
    const child = execa(command, args, {
      cwd,
      env: { ...env, ...identity, ...(inspection && inspectionVariables(inspection)) },
      extendEnv: false,
      detached: true,
      stdin: "ignore",
      buffer: false,
      reject: false,
    });
    this.process = identify(child.pid ?? 0);
    this.inspectPort = inspection?.port;
    for (const output of [child.stdout, child.stderr]) {
      const lines = new LineSplitter((printed) => {
        const line = redact(printed);
        const reported = isBridge && output === child.stdout ? reportedWarning(line) : undefined;
        if (!this.registered) {
          this.#noteWarning(isBridge ? reported : loggedWarning(line));
        }
        if (reported !== undefined) {
          return;
        }
        if (this.recent.push(line) > RECENT_LINES) {
          this.recent.shift();
        }
        this.debuggerState = DEBUGGER_LINES.get(line) ?? this.debuggerState;
        if (this.debuggerState === "attached" && line.startsWith(EXIT_LINE)) {
          void this.#endHeldProcess(Number.parseInt(line.slice(EXIT_LINE.length), 10));
        }
        if (this.dismissed) {
          this.unfinishedCalls += unfinishedIn(line);
        }
        onLine(line);
      });
      output.on("data", (chunk: Buffer) => lines.write(chunk)).on("end", () => lines.flush());
    }

    // execa's own promise waits for the pipes, which a child left behind can hold open.
    const exit = new Promise<Ending>((resolve) => {
      child.once("exit", (given, signal) => {
        const status = given ?? this.#announcedStatus;
        resolve({
          clean: status === 0,
          how: status === undefined ? `was ended by ${signal}` : `exited with status ${status}`,
          killed: status === undefined && signal === "SIGKILL",
        });
      });
      void child.then(({ originalMessage }) => resolve({ clean: false, how: `could not be run: ${originalMessage}` }));
    });
    this.ended = exit.then(async (ending) => {
      await endGroup(this.process, OUTPUT_WAIT_MS);
      await within(OUTPUT_WAIT_MS, child);
      this.ending = ending;
      return ending;
    });
  }

  /** Without its own id in them, the warnings of an agent's replicas are alike. */
  #noteWarning(warning: string | undefined): void {
    if (warning) {
      keepWarning(this.warnings, warning.replaceAll(`-${this.instance}`, ""));
    }
  }

  /** The process has finished, and only a debugger can still keep it from ending. */
  async #endHeldProcess(status: number): Promise<void> {
    this.#announcedStatus = status;
    await sleep(OUTPUT_WAIT_MS);
    await endGroup(this.process, 0);
  }
}
