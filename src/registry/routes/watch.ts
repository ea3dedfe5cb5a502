import type { ServerResponse } from "node:http";
import { EventWriter } from "../../net/sse.js";
import type { Member, WatchStream } from "../directory/member.js";
import { encodeWiring } from "../directory/wiring-size.js";
import type { RegistryParts } from "../parts.js";
import { withdrawIfDead } from "../probing.js";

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
  /** A write is scheduled or under way. Each event is the whole wiring, so any number of changes can share one. */
  let writing = false;
  let announced: object | undefined;

  const write = async (): Promise<void> => {
    if (member.watcher !== watcher) {
      return;
    }
    const trust = security?.trustFor(member);
    // Trust has an event of its own, so that it arrives whatever becomes of the wiring.
    if (security && security.announcement !== announced) {
      announced = security.announcement;
      void events.send("trust", trust);
    }
    // Agents of meshctl 0.1 look for it in the wiring.
    const wiring = encodeWiring(member, { trust, revision: member.digest });
    if ("problem" in wiring) {
      // The wiring stays pending, so the agent's next heartbeat asks for it and is told the problem.
      writing = false;
      return;
    }
    member.wiringPending = false;
    await events.sendJson("wiring", wiring.json);
    writing = false;
    if (member.wiringPending) {
      watcher.push();
    }
  };
  const watcher: WatchStream = {
    push() {
      if (!writing) {
        writing = true;
        setImmediate(write);
      }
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
    if (member.watcher !== watcher) {
      return;
    }
    member.watcher = undefined;
    await withdrawIfDead({ directory, http }, member, "its watch stream broke and it does not answer");
  });
}
