import type { Env } from "../../system/env.js";
import type { Host } from "../host.js";

/** An agent or a web app, with the variables of its store as they were when it was created. */
export interface Member {
  host: Host;
  variables: Env;
  /** Whether it runs in a test with no mesh around it, and so has no registry to ask for a file's maker. */
  isAlone?(): boolean;
}
