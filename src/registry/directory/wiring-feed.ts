import { isDeepStrictEqual } from "node:util";
import type { TrustUpdate } from "../../protocol/identity.js";
import type { Member } from "./member.js";
import type { Baseline, WiringEncoder } from "./wiring-encoder.js";

export interface WiringEvent {
  name: "wiring" | "changes";
  json: string;
}

/** Remembers what one watch stream has been sent, and makes the event that brings it up to date. */
export class WiringFeed {
  readonly #member: Member;
  readonly #wantsChanges: boolean;
  #sent: { baseline: Baseline; revision: string; trust: TrustUpdate | undefined } | undefined;

  constructor(member: Member, wantsChanges: boolean) {
    this.#member = member;
    this.#wantsChanges = wantsChanges;
  }

  /**
   * The caller must send what this gives. There is an event even if changes have cancelled out, because the agent may have
   * seen the state between them in the reply to a heartbeat. There is none if the wiring is too large.
   */
  next(encoder: WiringEncoder, trust: TrustUpdate | undefined): WiringEvent | undefined {
    const member = this.#member;
    const revision = member.digest;
    const sent = this.#sent;
    // Changes are about providers only, so a new registration or new trust takes a whole wiring.
    const canEdit = sent !== undefined && sent.revision === revision && isDeepStrictEqual(sent.trust, trust);
    const changes = canEdit ? encoder.changes(member, sent.baseline) : undefined;
    const encoded = changes ?? encoder.whole(member, { trust, revision });
    if ("problem" in encoded) {
      return undefined;
    }
    const { json, baseline } = encoded;
    this.#sent = this.#wantsChanges && baseline ? { baseline, revision, trust } : undefined;
    return { name: changes ? "changes" : "wiring", json };
  }
}
