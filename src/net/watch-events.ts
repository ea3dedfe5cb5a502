import type { TrustUpdate } from "../protocol/identity.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import type { Wiring } from "../protocol/wiring.js";
import { applyChanges } from "../protocol/wiring-changes.js";
import { EventReader } from "./sse.js";

export interface WatchListener {
  /** It is given the whole wiring, and must not alter it: the next one is made from it. */
  onWiring(wiring: Wiring): void;
  onTrust(trust: TrustUpdate): void;
}

/**
 * Reads one watch stream. Changes apply to that stream's last wiring, whatever the agent has been told in other ways. If
 * they cannot be applied it throws, which ends the stream, and the next one starts with a whole wiring.
 */
export function watchEventReader(listener: WatchListener): EventReader {
  let wiring: Wiring | undefined;
  return new EventReader(({ event, data }) => {
    const content = tryParseJson(data);
    if (event === "trust" && isObject(content)) {
      listener.onTrust(content as unknown as TrustUpdate);
    } else if (event === "wiring") {
      wiring = isObject(content) ? content : undefined;
      if (wiring) {
        listener.onWiring(wiring);
      }
    } else if (event === "changes") {
      if (!wiring || !isObject(content)) {
        throw new Error("The registry sent changes that cannot be applied.");
      }
      wiring = applyChanges(wiring, content);
      listener.onWiring(wiring);
    }
  });
}
