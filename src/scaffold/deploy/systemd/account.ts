import { statSync } from "node:fs";
import { userInfo } from "node:os";
import type { Env } from "../../../system/env.js";
import { ancestorsOf } from "../../../system/files.js";
import { invalid } from "../../options.js";

/** For a scaffold that root runs. The next steps create it. */
const SERVICE_USER = "meshctl";
const USER_NAME = /^[A-Za-z_][\w.-]{0,30}$/;
const OTHERS_MAY_ENTER = 0o001;

/** The name of whoever runs the scaffold, through `sudo` or not. Undefined for root. */
export function operatorName(env: Env): string | undefined {
  if (process.getuid?.() === 0) {
    return env.SUDO_USER === "root" ? undefined : env.SUDO_USER || undefined;
  }
  try {
    return userInfo().username;
  } catch {
    // A container's user may have no name.
    return undefined;
  }
}

export function defaultUser(env: Env): string {
  return operatorName(env) ?? SERVICE_USER;
}

export function checkUser(user: string): void {
  if (user === "root") {
    throw invalid("A mesh should not run as root.", "Name another user with --user.");
  }
  if (!USER_NAME.test(user)) {
    throw invalid(
      `"${user}" is not a user's name that systemd accepts everywhere.`,
      "Give --user a name of up to 31 letters, digits, dots, hyphens and underscores that starts with a letter.",
    );
  }
}

/** The folders above these files that only their owner or group may enter, such as a home. */
export function closedFolders(files: string[]): string[] {
  const folders = new Set(files.flatMap((file) => ancestorsOf(file).slice(1)));
  return [...folders].filter((folder) => (statSync(folder).mode & OTHERS_MAY_ENTER) === 0);
}
