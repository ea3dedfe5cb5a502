import { parseDuration } from "../../protocol/durations.js";
import { LIMITS } from "../../protocol/limits.js";
import { sleep } from "../../system/waiting.js";
import { failed, type Handler, passed } from "./handler.js";
import { send } from "./http.js";

export const wait: Handler<{ url?: string; seconds?: string; type?: string; interval?: string }> = {
  keys: { url: "text", seconds: "time", type: ["seconds", "http"], interval: "time" },
  needs: ({ type }) => (type === "http" ? ["url"] : []),
  timeout: ({ url }) => (url ? 30 : undefined),
  async run({ url, seconds = "1", interval = "2" }, context) {
    const { signal } = context;
    const written = (url ? interval : seconds).trim();
    const pause = parseDuration(written);
    if (pause === undefined) {
      return failed(`"${written}" is not a number of seconds`);
    }
    const rest = (): Promise<void> => sleep(Math.min(pause, LIMITS.seconds * 1000), signal);
    if (!url) {
      return rest().then(() => passed());
    }

    let last = await send({ url }, context);
    while (last.exit_code !== 0 && !signal.aborted) {
      await rest();
      const next = await send({ url }, context);
      // The attempt that the timeout cuts short says less than the one before it.
      if (!signal.aborted) {
        last = next;
      }
    }
    return { ...last, stderr: last.error ?? "" };
  },
};
