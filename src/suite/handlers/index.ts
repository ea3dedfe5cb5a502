import { call } from "./call.js";
import { file } from "./file.js";
import type { Handler } from "./handler.js";
import { http } from "./http.js";
import { mavenInstall, npmInstall, pipInstall } from "./install.js";
import { secrets } from "./secrets.js";
import { shell } from "./shell.js";
import { wait } from "./wait.js";

/** Each one's `keys` and `needs` are what make a step's options fit its type. */
export const HANDLERS: ReadonlyMap<string, Handler<object>> = new Map(
  Object.entries({
    shell,
    call,
    wait,
    file,
    http,
    secrets,
    "pip-install": pipInstall,
    "npm-install": npmInstall,
    "maven-install": mavenInstall,
  }) as [string, Handler<object>][],
);
