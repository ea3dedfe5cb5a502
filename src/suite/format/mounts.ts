import type { JsonObject } from "../../protocol/json.js";
import { expandAlias, referencesIn } from "../expressions/references.js";
import { dig } from "../expressions/value.js";
import { type TestPlan, textsOf } from "../plan.js";

/** The folders that a container has, by the variable that names each everywhere. */
export const MOUNTS = { workdir: "/workspace", artifacts: "/artifacts", uc_artifacts: "/uc-artifacts" } as const;

/** At the start of a path, so not in `"$dir"/workspace` or in a URL of the web. */
const MOUNT =
  /(?:^|[\s=,([{<>|;&`]|:-?|file:\/\/|\s-[A-Za-z])\\?["']*(\/(?:workspace|artifacts|uc-artifacts))(?![\w.-])/;

/** Why the test must not run outside a container, if it names one of a container's folders. */
export function mountProblem(test: TestPlan, config: JsonObject): string | undefined {
  for (const { place, text } of textsOf(test)) {
    const configured = referencesIn(text).map((name) => expandAlias(name, config) ?? dig({ config }, name));
    const [, path] = MOUNT.exec([text.replace(/^\s*#.*/gm, ""), ...configured].join("\n")) ?? [];
    const [variable] = Object.entries(MOUNTS).find(([, mount]) => mount === path) ?? [];
    if (!variable) {
      continue;
    }
    return (
      `Refused: ${place} names ${path}. Outside a container that is a folder of this machine, which the test's ` +
      `clean-up could empty. Write \${${variable}} instead, or run with --docker.`
    );
  }
  return undefined;
}
