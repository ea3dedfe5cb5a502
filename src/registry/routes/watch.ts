import type { ServerResponse } from "node:http";
import { EventWriter } from "../../net/sse.js";
import type { TrustUpdate } from "../../protocol/identity.js";
import type { Member, WatchStream } from "../directory/member.js";
import type { Push } from "../directory/push-queue.js";
import { WiringFeed } from "../directory/wiring-feed.js";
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
  wantsChanges: boolean,
): void {
  const events = new EventWriter(response);
  const feed = new WiringFeed(member, wantsChanges);
  let isHeldBack = false;
  let announced: object | undefined;

  const announceTrust = (trust: TrustUpdate | undefined): void => {
    // Trust has an event of its own, so that it arrives whatever becomes of the wiring.
    if (security && security.announcement !== announced) {
      announced = security.announcement;
      void events.send("trust", trust);
    }
  };
  const write: Push = (encoder) => {
    if (member.watcher !== watcher) {
      return;
    }
    // Nothing piles up for a reader that has fallen behind. One event makes up for all that it has missed.
    isHeldBack = events.congested;
    if (isHeldBack) {
      return;
    }
    const trust = security?.trustFor(member);
    announceTrust(trust);
    const event = feed.next(encoder, trust);
    // Without one the wiring stays pending, so the agent's next heartbeat asks for it and is told the problem.
    if (event) {
      member.wiringPending = false;
      void events.sendJson(event.name, event.json);
    }
  };
  const watcher: WatchStream = {
    push: () => directory.pushes.add(write),
    close() {
      member.watcher = undefined;
      // A reader that never reads would keep what is buffered for it for ever.
      if (events.congested) {
        response.destroy();
      } else {
        events.end();
      }
    },
  };
  member.watcher?.close();
  member.watcher = watcher;
  watcher.push();

  response.on("drain", () => {
    if (isHeldBack) {
      watcher.push();
    }
  });
  response.once("close", async () => {
    if (member.watcher !== watcher) {
      return;
    }
    member.watcher = undefined;
    await withdrawIfDead({ directory, http }, member, "its watch stream broke and it does not answer");
  });
}
