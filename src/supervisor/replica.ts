import { randomBytes } from "node:crypto";
import { execa } from "execa";
import { endGroup, identify, type ProcessId } from "../system/processes.js";
import { sleep, within } from "../system/waiting.js";
import { EXIT_LINE, inspectionVariables, WAITING_LINE } from "./inspection.js";
import { LineSplitter } from "./lines.js";
import { outputRedactor } from "./output-secrets.js";
import type { AgentPlan } from "./plan.js";

export interface Ending {
  /** Whether the process chose to end, with status 0. */
  clean: boolean;
  /** Such as "exited with status 1". */
  how: string;
}

const DEBUGGER_LINES = new Map<string, "awaited" | "attached">([
  [WAITING_LINE, "awaited"],
  ["Debugger attached.", "attached"],
]);
const RECENT_LINES = 20;
const OUTPUT_WAIT_MS = 500;

/** One process of an agent, with whatever it starts in turn. */
export class Replica {
  readonly instance: string = randomBytes(4).toString("hex");
  /** The end of the agent id that it registers under. The whole id, once it is found to have made up its own. */
  idSuffix = `-${this.instance}`;
  readonly startedAt = performance.now();
  readonly process: ProcessId;
  /** Resolves when the process has ended and its output has been read. */
  readonly ended: Promise<Ending>;
  /** The end of its output, to explain a failure with. */
  readonly recent: string[] = [];
  ending: Ending | undefined;
  /** It was told to end, so its ending is no crash. */
  dismissed = false;
  /** The port that it was given for debuggers. */
  readonly inspectPort: number | undefined;
  /** As far as its output shows. Either may keep it from registering for any length of time. */
  debuggerState: "awaited" | "attached" | undefined;
  #announcedStatus: number | undefined;

  constructor({ name, command, args, cwd, env, foreign, inspection }: AgentPlan, onLine: (line: string) => void) {
    const identity = foreign ? { MCP_MESH_AGENT_ID: `${name}-${this.instance}` } : { MCP_MESH_INSTANCE: this.instance };
    const redact = outputRedactor(env);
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
        if (this.recent.push(line) > RECENT_LINES) {
          this.recent.shift();
        }
        this.debuggerState = DEBUGGER_LINES.get(line) ?? this.debuggerState;
        if (this.debuggerState === "attached" && line.startsWith(EXIT_LINE)) {
          void this.#endHeldProcess(Number.parseInt(line.slice(EXIT_LINE.length), 10));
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

  async end(graceMs: number): Promise<void> {
    this.dismissed = true;
    if (await endGroup(this.process, graceMs)) {
      await this.ended;
    }
  }

  /** The process has finished, and only a debugger can still keep it from ending. */
  async #endHeldProcess(status: number): Promise<void> {
    this.#announcedStatus = status;
    await sleep(OUTPUT_WAIT_MS);
    await endGroup(this.process, 0);
  }
}
