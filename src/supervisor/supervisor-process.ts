import { STOP_SIGNALS } from "../system/processes.js";
import { serveLauncher } from "./background.js";
import type { Plan } from "./plan.js";
import { Supervisor } from "./supervisor.js";

/** A plan to start, or the plans of agents to take over. */
export type SupervisorTask = { start: Plan } | { resume: [Plan, ...Plan[]] };

/** The process of a detached supervisor. */
export function hostSupervisor(): Promise<void> {
  return serveLauncher(async (task: SupervisorTask, abandoned) => {
    const supervisor = await Supervisor.create("start" in task ? task.start : task.resume[0], () => {});
    const stop = (): void => void supervisor.stop();
    for (const signal of STOP_SIGNALS) {
      process.on(signal, stop);
    }
    if ("start" in task) {
      abandoned.addEventListener("abort", stop);
    }
    const started = await ("start" in task ? supervisor.start() : supervisor.resume(task.resume));
    void supervisor.over.then(() => process.exit(0));
    return started;
  });
}
