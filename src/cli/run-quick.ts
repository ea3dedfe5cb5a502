// The entry of the bundle that has only the quick commands.
export { runCli } from "./run.js";
