import type { X509Certificate } from "node:crypto";
import { messageOf } from "../../protocol/errors.js";
import type { Identity } from "../../protocol/identity.js";
import type * as wire from "../../protocol/machines.js";
import type { Registration } from "../../protocol/registration.js";
import type { Logger } from "../../system/log.js";
import { signLeaf } from "../../tls/authority.js";
import { certificatesOf } from "../../tls/ca-folder.js";
import { fingerprintOf, toPem } from "../../tls/certificates.js";
import { isExpired, isRevoked, type LedgerEntry, revokedIds } from "../../tls/machines/ledger.js";
import { authenticate, claimantOf, type IssuingPolicy, leafFor, mayNotRun, mayRun, parsePublicKey } from "./issuing.js";
import { addInvite, addMachine, revoke } from "./ledger-edits.js";
import type { LedgerStore } from "./ledger-store.js";
import type { LocalCa } from "./local-ca.js";

/** Lets other machines into a mesh whose registry has a CA of its own. A MeshError from it says why a request is refused. */
export class Machines {
  #lastProblem: string | undefined;

  constructor(
    readonly ca: LocalCa,
    readonly ledger: LedgerStore,
    readonly policy: IssuingPolicy,
    readonly log: Logger,
  ) {}

  get revoked(): string[] {
    return revokedIds(this.ledger.entries);
  }

  /** Follows what other processes have stored. If that is damaged, what was known stays in force. */
  reload(): void {
    const report = (error: unknown): void => {
      if (messageOf(error) !== this.#lastProblem) {
        this.log.error(messageOf(error));
      }
      this.#lastProblem = messageOf(error);
    };
    this.ca.reload().catch(report);
    try {
      this.ledger.reload();
    } catch (error) {
      report(error);
    }
  }

  async invite(
    request: wire.InviteRequest,
  ): Promise<Pick<wire.InviteReply, "name" | "token" | "fingerprint" | "expires">> {
    const fingerprint = fingerprintOf(this.ca.read().authorities[0].certificate);
    const { invite, token } = await this.ledger.update((entries) => addInvite(entries, request));
    this.log.info(`Made the invite ${invite.name}`);
    return { name: invite.name, token, fingerprint, expires: timestampOf(invite.expiresAt) };
  }

  async join(request: wire.JoinRequest): Promise<wire.JoinReply> {
    parsePublicKey(request.public_key);
    const ca = toPem(this.#authorities);
    const { id, name, agents } = await this.ledger.update((entries) => addMachine(entries, request));
    this.log.info(`The machine ${name} joined`);
    return { id, name, ca, may_run: agents };
  }

  async certify(request: wire.CertificateRequest): Promise<wire.CertificateReply> {
    const publicKey = parsePublicKey(request.public_key);
    if (!this.#find(claimantOf(request))) {
      await this.ledger.refresh();
    }
    const leaf = leafFor(authenticate(this.ledger.entries, request), request, this.policy);
    const state = this.ca.read();
    const certificate = String(signLeaf(state.authorities[0], leaf, publicKey));
    return { certificate, ca: toPem(certificatesOf(state)), revoked: this.revoked };
  }

  async revoke(name: string): Promise<wire.RevokeReply> {
    const entries = await this.ledger.update((stored) => revoke(stored, name));
    const revoked = entries.map((entry) => entry.name);
    this.log.info(`Revoked ${revoked.join(", ")}`);
    const invite = entries[0] && this.#inviteOf(entries[0]);
    return { revoked, open_invite: invite && statusOf(invite) === "active" ? invite.name : undefined };
  }

  /** `healthy` has the identity of each healthy agent. */
  list(healthy: readonly (Identity | undefined)[]): wire.MachineSummary[] {
    const counts = new Map<string | undefined, number>();
    for (const identity of healthy) {
      counts.set(identity?.machine, (counts.get(identity?.machine) ?? 0) + 1);
    }
    return this.ledger.entries.map((entry) => ({
      name: entry.name,
      id: entry.id,
      kind: entry.kind,
      status: statusOf(entry),
      created: new Date(entry.createdAt).toISOString(),
      expires: entry.kind === "machine" ? undefined : timestampOf(entry.expiresAt),
      may_run: entry.agents,
      invite: this.#inviteOf(entry)?.name,
      agents: counts.get(entry.id) ?? 0,
    }));
  }

  /** Why a machine may not register this agent. Commands find an agent by its id too, so that must fit its name. */
  denial(machine: string, { agent_id, name }: Registration): string | undefined {
    const entry = this.#find(machine);
    if (!entry?.agents) {
      return undefined;
    }
    if (!mayRun(entry, name)) {
      return mayNotRun(entry, name);
    }
    return agent_id === name || agent_id.startsWith(`${name}-`)
      ? undefined
      : `The id ${agent_id} must begin with ${name}-.`;
  }

  get #authorities(): X509Certificate[] {
    return certificatesOf(this.ca.read());
  }

  /** Only a reusable invite is kept once it has been used. */
  #inviteOf(entry: LedgerEntry): LedgerEntry | undefined {
    return entry.kind === "machine" ? this.#find(entry.invite) : undefined;
  }

  #find(id: string): LedgerEntry | undefined {
    return this.ledger.entries.find((entry) => entry.id === id);
  }
}

function statusOf(entry: LedgerEntry): wire.MachineSummary["status"] {
  if (isRevoked(entry)) {
    return "revoked";
  }
  return isExpired(entry) ? "expired" : "active";
}

function timestampOf(time: number | undefined): string | undefined {
  return time === undefined ? undefined : new Date(time).toISOString();
}
