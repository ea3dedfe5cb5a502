import { messageOf } from "../../protocol/errors.js";
import type { Plan } from "../plan.js";
import { replan } from "../replanning.js";
import { PolledFiles } from "./polled-files.js";

interface EnvListener {
  /** The plan as the files give it now. */
  onPlan(plan: Plan, changed: string): void;
  onProblem(problem: string): void;
}

/** In watch mode, plans the start again whenever one of its env files changes. Gives a function that ends the watch. */
export function watchEnvFiles(first: Plan, { onPlan, onProblem }: EnvListener): () => void {
  if (!first.watch) {
    return () => {};
  }
  let latest = 0;
  const onChange = async (path: string): Promise<void> => {
    const turn = ++latest;
    try {
      const plan = await replan(first);
      if (turn === latest) {
        onPlan(plan, path);
      }
    } catch (error) {
      onProblem(`${path} changed, but the agents keep their variables: ${messageOf(error)}`);
    }
  };
  const files = new PolledFiles((path) => void onChange(path));
  files.add(first.replanning?.envFiles ?? []);
  return () => {
    latest++;
    files.close();
  };
}
