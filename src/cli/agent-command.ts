import { counted } from "../protocol/plural.js";
import { type RunRecord, type Supervised, selectRecords } from "../supervisor/records.js";
import type { Losses } from "../supervisor/replicas/replica-set.js";
import { ensureSupervised } from "../supervisor/takeover.js";
import type { Home } from "../system/home.js";
import { MeshCommand } from "./command.js";
import type { Settings } from "./settings.js";

/** A command that changes running agents, through their supervisor. */
export abstract class AgentCommand extends MeshCommand {
  /** The records with these names, or all. */
  protected records({ home, steered, registryUrl }: Settings, names: readonly string[]): RunRecord[] {
    return selectRecords(home, names, steered ? registryUrl : undefined);
  }

  protected supervised(home: Home, record: RunRecord): Promise<Supervised> {
    return ensureSupervised(home, record, (names) => {
      this.note(`The supervisor of ${names.join(", ")} had died, and a new one has taken over.`);
      this.note("An agent's output is logged again after its next restart.");
    });
  }

  protected warnOfLosses(name: string, { unfinishedCalls = 0, killed = 0 }: Partial<Losses>): void {
    if (unfinishedCalls > 0) {
      this.note(`Warning: ${name} cut ${counted(unfinishedCalls, "call")} short, which had not finished in time.`);
    }
    if (killed > 0) {
      this.note(`Warning: ${counted(killed, "replica")} of ${name} had to be killed, which cuts any call short.`);
    }
    if (unfinishedCalls + killed > 0) {
      this.note("To give calls more time to finish, start the agent with --shutdown-timeout.");
    }
  }
}
