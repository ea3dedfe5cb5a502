import { serveLauncher } from "../supervisor/background.js";
import { resolveStart, type StartRequest } from "./start-request.js";

/** A short process that plans a start again, for a supervisor, which does not carry the code that reads stack files. */
export async function hostPlanner(): Promise<void> {
  await serveLauncher(async (request: StartRequest) => {
    process.chdir(request.cwd);
    return (await resolveStart(request)).plan;
  });
}
