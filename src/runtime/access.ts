import type { IncomingHttpHeaders } from "node:http";
import { tokenIn } from "../net/bearer.js";
import { HEADER } from "../protocol/headers.js";
import { type Identity, isAllowed, sameIdentity, type TrustUpdate } from "../protocol/identity.js";
import type { MeshTls } from "../tls/mesh-tls.js";
import type { Offering } from "./offering.js";

/** Who made a call. */
export interface Caller {
  /** From its certificate, or from the `authenticate` hook. If it is not verified, this is only its own word. */
  name: string;
  /** Set for a caller with a certificate: the entity whose CA verified it. */
  entity?: string;
  verified: boolean;
}

/** Accepts a bearer token with true or with the caller's name. Anything else, or throwing, refuses it. */
export type Authenticate = (token: string) => unknown;

/** Works out who a caller is, and whether it may use an offering. */
export class Access {
  #trust: TrustUpdate | undefined;

  constructor(
    readonly tls: MeshTls | undefined,
    readonly authenticate: Authenticate | undefined,
  ) {}

  /** Takes in what the registry says of entities and certificates. */
  follow(trust: TrustUpdate): void {
    const rotated = trust.rotation > (this.#trust?.rotation ?? Number.POSITIVE_INFINITY);
    this.#trust = trust;
    this.tls?.trustEntities(trust.entities);
    if (rotated) void this.tls?.renew();
  }

  /** A call through the registry's proxy is its caller's, never the registry's. Nobody else may speak for another. */
  callerBehind(peer: Identity, headers: IncomingHttpHeaders): Caller | undefined {
    const onBehalf = headers[HEADER.onBehalf];
    if (onBehalf === undefined) return { name: peer.name, entity: peer.entity, verified: true };
    if (!this.#trust || !sameIdentity(peer, this.#trust.registry)) return undefined;
    const { entity, name } = Object.fromEntries(new URLSearchParams(String(onBehalf)));
    return entity && name !== undefined ? { name, entity, verified: true } : undefined;
  }

  async callerWithToken({ authorization }: IncomingHttpHeaders): Promise<Caller | undefined> {
    const token = tokenIn(authorization);
    try {
      const answer = token && (await this.authenticate?.(token));
      return answer && (answer === true || typeof answer === "string")
        ? { name: answer === true ? "bearer" : answer, verified: true }
        : undefined;
    } catch {
      // The error is not logged, because it may quote the token.
      return undefined;
    }
  }

  /** Why this caller may not use this offering, if it may not. */
  denial({ name, definition: { allow, authRequired } }: Offering, caller: Caller | undefined): string | undefined {
    if (authRequired && !caller?.verified) return `${name} needs a verified certificate or an accepted bearer token.`;
    if (!allow) return undefined;
    if (!this.tls) return `${name} has an allow list, which cannot be checked without TLS, so nobody may call it.`;
    if (caller?.entity === undefined) return `${name} may be called only with a verified certificate.`;
    const allowed = isAllowed(allow, { name: caller.name, entity: caller.entity }, this.tls.identity?.entity ?? "");
    return allowed ? undefined : `${caller.entity}/${caller.name} may not call ${name}.`;
  }

  /** Says so if an offering's rules shut everyone out. */
  warning({ name, definition: { allow, authRequired } }: Offering): string | undefined {
    if (this.tls || !(allow || (authRequired && !this.authenticate))) return undefined;
    return `${name}: ${allow ? "allow" : "authRequired"} cannot be enforced without TLS, so every call is refused. Use --tls-auto.`;
  }
}
