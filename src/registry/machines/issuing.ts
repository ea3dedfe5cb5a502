import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { isLoopback } from "../../protocol/addresses.js";
import { MeshError } from "../../protocol/errors.js";
import { type CertificateRequest, parseToken, signedPartOf } from "../../protocol/machines.js";
import { fitsPattern } from "../../protocol/partners.js";
import type { LeafRequest } from "../../tls/authority.js";
import { isRevoked, type LedgerEntry } from "../../tls/machines/ledger.js";
import { LONG_LIFETIME_MS, spiffeIdFor } from "../../tls/sources/source.js";
import { inviteFor, refusal } from "./ledger-edits.js";

// Which certificates another machine may have.

/** What the registry's own certificate says, and how long those that it issues last. */
export interface IssuingPolicy {
  trustDomain: string;
  lifetimeMs: number;
  registryHosts: readonly string[];
}

/** The name of a command on a machine that may run only some agents. No agent can have it, because of the dot. */
const GUEST = "meshctl.guest";

/** The id of the machine or invite that a request claims to be from. */
export function claimantOf({ proof }: CertificateRequest): string {
  return "token" in proof ? parseToken(proof.token, "The token").id : proof.machine;
}

/** The machine or reusable invite that a request is really from. */
export function authenticate(entries: readonly LedgerEntry[], request: CertificateRequest): LedgerEntry {
  const { proof } = request;
  if ("token" in proof) {
    const invite = inviteFor(entries, proof.token);
    if (invite.kind !== "reusable-invite") {
      throw refusal(
        "This token is good for one `meshctl join`. A container needs one from `meshctl invite --reusable`.",
      );
    }
    return invite;
  }

  const machine = entries.find(({ id }) => id === proof.machine);
  const signature = Buffer.from(proof.signature, "base64");
  if (machine?.kind !== "machine" || !verify("sha256", signedPartOf(request), machine.publicKey, signature)) {
    throw refusal("This machine is not known to the mesh. Join again, with a new invite and `meshctl join --force`.");
  }
  if (isRevoked(machine)) {
    throw refusal(`The machine ${machine.name} has been revoked.`);
  }
  return machine;
}

export function mayRun({ agents }: LedgerEntry, name: string): boolean {
  return agents?.some((pattern) => fitsPattern(pattern, name)) ?? true;
}

export function mayNotRun({ kind, name, agents = [] }: LedgerEntry, agent: string): string {
  return `The ${kind === "machine" ? "machine" : "invite"} ${name} may run only ${agents.join(", ")}, and not ${agent}.`;
}

/** What to certify for a request from this machine or invite. */
export function leafFor(entry: LedgerEntry, request: CertificateRequest, policy: IssuingPolicy): LeafRequest {
  const { kind, long_lived } = request;
  if (kind === "agent" && !mayRun(entry, request.name)) {
    throw refusal(mayNotRun(entry, request.name));
  }
  if (long_lived && entry.kind !== "machine") {
    throw refusal("Only a joined machine can have a long-lived certificate.");
  }
  const name = mayRun(entry, request.name) ? request.name : GUEST;
  // Callers that check only the host's name, as MCP Mesh's runtimes do, would take the holder for the registry.
  const registryHosts = policy.registryHosts.map(canonicalHost);
  const hosts = request.hosts.filter((host) => isLoopback(host) || !registryHosts.includes(canonicalHost(host)));
  return {
    commonName: name,
    spiffeId: spiffeIdFor({ kind, name }, policy.trustDomain),
    hosts,
    lifetimeMs: long_lived ? LONG_LIFETIME_MS : Math.min(policy.lifetimeMs, LONG_LIFETIME_MS),
    machine: entry.id,
  };
}

export function parsePublicKey(pem: string): KeyObject {
  try {
    const key = createPublicKey({ key: pem, format: "pem" });
    if (key.asymmetricKeyDetails?.namedCurve === "prime256v1" && !pem.includes("PRIVATE")) {
      return key;
    }
  } catch {
    // Reported below, like a key of another kind.
  }
  throw new MeshError("public_key must be a P-256 public key in PEM.", { code: "INVALID_INPUT" });
}

/** One spelling for each name and address. */
function canonicalHost(host: string): string {
  const url = `https://${host.includes(":") ? `[${host}]` : host}`;
  return URL.canParse(url) ? new URL(url).hostname.replace(/\.$/, "") : host;
}
