import type { IncomingHttpHeaders } from "node:http";
import { type Authenticate, nameBehindToken } from "../../net/bearer.js";
import { HEADER } from "../../protocol/headers.js";
import {
  decodeIdentity,
  type Identity,
  isAllowed,
  isSpiffeRule,
  sameIdentity,
  type TrustUpdate,
} from "../../protocol/identity.js";
import type { MeshTls } from "../../tls/mesh-tls.js";
import type { Caller } from "../context.js";

/** The part of a definition that says who may call it. */
export interface AccessRules {
  name: string;
  allow?: readonly string[];
  authRequired?: boolean;
}

/** Works out who a caller is, and whether it may use an offering. */
export class Access {
  #trust: TrustUpdate | undefined;

  constructor(
    readonly tls: MeshTls | undefined,
    readonly authenticate: Authenticate | undefined,
  ) {}

  /** Takes in what the registry says of entities and certificates. */
  follow(trust: TrustUpdate): void {
    const rotated = this.#trust !== undefined && trust.rotation > this.#trust.rotation;
    this.#trust = trust;
    this.tls?.follow(trust);
    if (rotated) {
      void this.tls?.renew();
    }
  }

  /** The holder of the certificate, unless that is the registry's proxy, which alone may name another caller. */
  callerWithCertificate(holder: Identity, headers: IncomingHttpHeaders): Caller | undefined {
    const onBehalf = headers[HEADER.onBehalf];
    if (onBehalf === undefined) {
      return this.callerOf(holder);
    }
    if (!this.isRegistry(holder)) {
      return undefined;
    }
    const caller = decodeIdentity(onBehalf);
    return caller.entity ? this.callerOf(caller) : undefined;
  }

  isRegistry(holder: Identity): boolean {
    return this.#trust !== undefined && sameIdentity(holder, this.#trust.registry);
  }

  /** The provider of another entity whose model asked for a call. It can only add a check, so any caller may name one. */
  askerIn(headers: IncomingHttpHeaders): Caller | undefined {
    const named = headers[HEADER.askedBy];
    return named === undefined ? undefined : this.callerOf(decodeIdentity(named));
  }

  /** Whether it is of a partner that the registry has restricted, other than our own entity. */
  isRestricted({ entity }: Identity): boolean {
    return entity !== this.tls?.identity?.entity && this.#trust?.restricted?.includes(entity) === true;
  }

  callerOf(identity: Identity): Caller {
    const caller: Caller = { name: identity.name, entity: identity.entity, verified: true };
    if (this.tls?.ownsSpiffeId(identity)) {
      caller.spiffeId = identity.id;
    }
    return caller;
  }

  async callerWithToken({ authorization }: IncomingHttpHeaders): Promise<Caller | undefined> {
    const name = await nameBehindToken(authorization, this.authenticate);
    return name === undefined ? undefined : { name, verified: true };
  }

  /** Why this caller may not use this offering, if it may not. */
  denial({ name, allow, authRequired }: AccessRules, caller: Caller | undefined): string | undefined {
    if (authRequired && !caller?.verified) {
      return `${name} needs a verified certificate or an accepted bearer token.`;
    }
    if (!allow) {
      return undefined;
    }
    if (!this.tls) {
      return `${name} has an allow list, which cannot be checked without TLS, so nobody may call it.`;
    }
    if (caller?.entity === undefined) {
      return `${name} may be called only with a verified certificate.`;
    }
    const { entity, spiffeId } = caller;
    if (isAllowed(allow, { name: caller.name, entity, spiffeId }, this.tls.identity?.entity ?? "")) {
      return undefined;
    }
    const denial = `${entity}/${caller.name} may not call ${name}.`;
    if (!allow.some(isSpiffeRule)) {
      return denial;
    }
    const detail = spiffeId ? `Its SPIFFE ID is ${spiffeId}.` : "No SPIFFE ID of its entity's trust domain is known.";
    return `${denial} ${detail}`;
  }

  /** Says so if an offering's rules shut everyone out. */
  warning({ name, allow, authRequired }: AccessRules): string | undefined {
    const needsTls = allow !== undefined || (authRequired && !this.authenticate);
    if (this.tls || !needsTls) {
      return undefined;
    }
    return `${name}: ${allow ? "allow" : "authRequired"} cannot be enforced without TLS, so every call is refused. Use --tls-auto.`;
  }
}
