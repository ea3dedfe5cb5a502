import { endGroup, isRunning, type ProcessId } from "../../system/processes.js";
import { sleep } from "../../system/waiting.js";
import type { Sources } from "../changes/sources.js";
import type { AgentPlan } from "../plan.js";

export interface Ending {
  /** Whether the process chose to end, with status 0. */
  clean: boolean;
  /** Such as "exited with status 1". */
  how: string;
  killed?: boolean;
}

/** One process of an agent, with whatever it starts in turn. */
export abstract class Replica {
  abstract readonly process: ProcessId;
  /** Resolves when the process has ended and its output has been read. */
  abstract readonly ended: Promise<Ending>;
  /** The end of the agent id that it registers under. The whole id, once it is found to have made up its own. */
  idSuffix: string | undefined;
  readonly startedAt = performance.now();
  /** What it was started from, where that is known. */
  agent: AgentPlan | undefined;
  sources: Sources | undefined;
  /** The end of its output, to explain a failure with. */
  readonly recent: string[] = [];
  /** What it warned of before it registered. */
  readonly warnings = new Set<string>();
  registered = false;
  ending: Ending | undefined;
  /** It was told to end, so its ending is no crash. */
  dismissed = false;
  /** The calls that it gave up when it was told to end. */
  unfinishedCalls = 0;
  /** The port that it was given for debuggers. */
  inspectPort: number | undefined;
  /** As far as its output shows. Either may keep it from registering for any length of time. */
  debuggerState: "awaited" | "attached" | undefined;

  async end(graceMs: number): Promise<void> {
    this.dismissed = true;
    if (await endGroup(this.process, graceMs)) {
      await this.ended;
    }
  }
}

const POLL_MS = 200;

/** A process that a supervisor left behind when it died. Its output and its exit status went to that one. */
export class AdoptedReplica extends Replica {
  readonly ended = this.#watch();
  override registered = true;

  constructor(readonly process: ProcessId) {
    super();
  }

  async #watch(): Promise<Ending> {
    do {
      await sleep(POLL_MS);
    } while (isRunning(this.process));
    await endGroup(this.process, POLL_MS);
    this.ending = { clean: false, how: "ended" };
    return this.ending;
  }
}
