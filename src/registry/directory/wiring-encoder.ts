import { LIMITS } from "../../protocol/limits.js";
import type { HeartbeatReply } from "../../protocol/wiring.js";
import type { Member, Need, Ranking } from "./member.js";
import { describeLlmWiring, rankingOf, resolve, type Snapshot, snapshotOf } from "./wiring.js";
import { WiringDiff } from "./wiring-diff.js";
import { looksTooLarge } from "./wiring-size.js";

const TOO_LARGE = `its providers take more than ${LIMITS.wiringBytes} bytes to describe; narrow its dependencies and filters`;
const LEFT_OUT = `The providers of other entities are left out, because they take the wiring over ${LIMITS.wiringBytes} bytes.`;

/** How much JSON an encoder keeps for further consumers. */
const SHARED_CHARACTERS = 4 * 1024 * 1024;
/** Only a whole wiring is measured against the limit. Changes stop well short of it, because their sum is not exact. */
const MAX_EDITED_BYTES = LIMITS.wiringBytes / 2;

/** A wiring that an agent has been sent, to which the next changes refer. */
export interface Baseline {
  snapshot: Snapshot;
  /** The size of the last whole wiring, and of all the changes since. */
  bytes: number;
}

export interface Encoded {
  json: string;
  /** What the agent has once it has read `json`. A wiring that leaves providers out is no baseline. */
  baseline?: Baseline;
}

/**
 * Writes wirings as JSON. Consumers with the same selector share the work, so one encoder serves a reply or a round of
 * pushes, and is then dropped with all that it has kept.
 */
export class WiringEncoder {
  readonly #diff = new WiringDiff();
  readonly #shared = new Map<Ranking, string>();
  #sharedCharacters = 0;

  /** A member's wiring, with further `fields`. Agents read as much as the same limit allows. */
  whole(member: Member, fields: Partial<HeartbeatReply>): Encoded | { problem: string } {
    const complete = this.#withinLimit(member, fields, rankingOf);
    if (complete) {
      return complete;
    }
    // What another entity has registered must not freeze this agent's wiring.
    const ownOnly = (need: Need): Ranking =>
      rankingOf(need).filter(({ candidate }) => candidate.entity === member.entity);
    const warnings = [...(fields.warnings ?? []), LEFT_OUT];
    const reduced = this.#withinLimit(member, { ...fields, warnings }, ownOnly);
    return reduced ? { json: reduced.json } : { problem: TOO_LARGE };
  }

  /** The changes since a baseline of the same registration, unless the wiring may be near the limit. */
  changes(member: Member, since: Baseline): Encoded | undefined {
    if (looksTooLarge(member, rankingOf)) {
      return undefined;
    }
    const snapshot = snapshotOf(member);
    const json = JSON.stringify(this.#diff.between(since.snapshot, snapshot));
    const bytes = since.bytes + Buffer.byteLength(json);
    return bytes > MAX_EDITED_BYTES ? undefined : { json, baseline: { snapshot, bytes } };
  }

  #withinLimit(member: Member, fields: Partial<HeartbeatReply>, ranked: typeof rankingOf): Encoded | undefined {
    // Each need repeats its providers, so the text could be too large even to build. Hence the estimate comes first.
    if (looksTooLarge(member, ranked)) {
      return undefined;
    }
    const snapshot = snapshotOf(member, ranked);
    const otherFields = JSON.stringify({ ...fields, ...describeLlmWiring(snapshot) }).slice(1, -1);
    const json = `{${otherFields},"dependencies_resolved":${this.#dependencies(snapshot)}}`;
    const bytes = Buffer.byteLength(json);
    return bytes > LIMITS.wiringBytes ? undefined : { json, baseline: { snapshot, bytes } };
  }

  #dependencies({ dependencies }: Snapshot): string {
    const byTool = [...dependencies].map(([tool, answers]) => {
      const entries = answers.map(({ ranking, capability }) => this.#dependency(ranking, capability));
      return `${JSON.stringify(tool)}:[${entries.join()}]`;
    });
    return `{${byTool.join()}}`;
  }

  /** A ranking belongs to one query, and so to one capability. */
  #dependency(ranking: Ranking, capability: string | undefined): string {
    const known = this.#shared.get(ranking);
    if (known !== undefined) {
      return known;
    }
    const json = JSON.stringify(resolve(ranking, capability));
    if (this.#sharedCharacters + json.length <= SHARED_CHARACTERS) {
      this.#sharedCharacters += json.length;
      this.#shared.set(ranking, json);
    }
    return json;
  }
}
