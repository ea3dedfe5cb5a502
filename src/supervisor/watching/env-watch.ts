import { messageOf } from "../../protocol/errors.js";
import { launchInBackground } from "../background.js";
import type { Plan } from "../plan.js";
import { PolledFiles } from "./polled-files.js";

interface EnvListener {
  /** The plan as the files give it now. */
  onPlan(plan: Plan, changed: string): void;
  onProblem(problem: string): void;
}

/** Plans the start again whenever one of its env files changes. Gives a function that ends the watch. */
export function watchEnvFiles({ replanning, registry }: Plan, { onPlan, onProblem }: EnvListener): () => void {
  if (!replanning) {
    return () => {};
  }
  let latest = 0;
  const replan = async (path: string): Promise<void> => {
    const turn = ++latest;
    try {
      const { ready: plan } = await launchInBackground<Plan>("__plan", replanning.request);
      if (plan.registry.url !== registry.url) {
        throw new Error("It names another registry, which takes a new `meshctl start`.");
      }
      if (turn === latest) {
        onPlan(plan, path);
      }
    } catch (error) {
      onProblem(`${path} changed, but the agents keep their variables: ${messageOf(error)}`);
    }
  };
  const files = new PolledFiles((path) => void replan(path));
  files.add(replanning.envFiles);
  return () => {
    latest++;
    files.close();
  };
}
