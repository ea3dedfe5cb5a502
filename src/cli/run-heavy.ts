// The entry of the bundle that holds every command, the heavy ones too.
export { runCli } from "./run.js";
