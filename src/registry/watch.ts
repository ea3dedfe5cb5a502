import type { ServerResponse } from "node:http";
import { type HttpClient, peerAt } from "../net/client.js";
import { EventWriter } from "../net/sse.js";
import { TimeoutError } from "../protocol/errors.js";
import type { RegistryParts } from "./app.js";
import type { Member, Watcher } from "./member.js";
import { wiringOf } from "./wiring.js";
import { wiringProblem } from "./wiring-size.js";

const PROBE = { timeoutMs: 2000, maxBytes: 65_536 };

/**
 * Pushes a member its wiring for as long as it listens. The stream also shows that the agent lives: when it breaks,
 * the agent is checked at once instead of after its heartbeats have run out.
 */
export function serveWatch(
  { directory, http, security }: RegistryParts,
  member: Member,
  response: ServerResponse,
): void {
  const events = new EventWriter(response);
  let queued = false;
  const watcher: Watcher = {
    push() {
      // Each event is the whole wiring, so any number of changes can wait for one write.
      if (queued) return;
      queued = true;
      setImmediate(async () => {
        if (member.watcher !== watcher) return;
        // Its next heartbeat then asks for the wiring, and is told why there is none.
        queued = !wiringProblem(member);
        if (!queued) return;
        member.wiringPending = false;
        await events.send("wiring", { ...wiringOf(member), trust: security?.trustFor(member) });
        queued = false;
        if (member.wiringPending) watcher.push();
      });
    },
    close() {
      member.watcher = undefined;
      events.end();
    },
  };
  member.watcher?.close();
  member.watcher = watcher;
  watcher.push();

  response.once("close", async () => {
    if (member.watcher !== watcher) return;
    member.watcher = undefined;
    const term = member.expiresAt;
    // A heartbeat that lands during the check wins.
    if ((await isDead(http, member)) && member.expiresAt === term) {
      directory.withdraw(member, "unhealthy", "its watch stream broke and it does not answer");
    }
  });
}

/** Only a refused or broken connection is proof. An agent that is slow to answer is left to its heartbeats. */
async function isDead(http: HttpClient, { endpoint, record }: Member): Promise<boolean> {
  if (endpoint.startsWith("stdio:")) return true;
  try {
    await http.request(peerAt(endpoint, record.identity), { method: "GET", path: "/livez" }, PROBE);
    return false;
  } catch (error) {
    return !(error instanceof Error && error.cause instanceof TimeoutError);
  }
}
