import type { X509Certificate } from "node:crypto";
import type { RotationReply } from "../../protocol/machines.js";
import type { CertificateStanding } from "../../protocol/registration.js";
import { createAuthority, endorse } from "../../tls/authority.js";
import { type CaState, certificatesOf } from "../../tls/ca-folder.js";
import { entityOf, fingerprintOf } from "../../tls/certificates.js";
import type { Member } from "../directory/member.js";
import type { Security } from "../security.js";
import type { LocalCa } from "./local-ca.js";

// Replaces the mesh's CA in three steps, each once every agent has taken the one before:
//
// 1. The new CA is trusted beside the old, which still issues. This begins the stage "trusting".
// 2. The new CA issues, and everybody renews. This begins the stage "reissuing".
// 3. The old CA is dropped.

type Stage = RotationReply["stage"];
type Waiting = RotationReply["waiting"];

/** Commands, supervisors and other replicas do not report, but notice a change within this time. */
const MIN_STAGE_MS = 3000;
/** Two certificates for each replacement. */
const MAX_HISTORY = 100;

/** Does nothing if a replacement is under way already. */
export async function beginRotation(ca: LocalCa, security: Security): Promise<RotationReply> {
  await ca.update((state) => (stageOf(state) === "done" ? withSuccessor(state) : state));
  return applyAndReport(ca, security);
}

/** Takes the next step if nobody would be left behind, or with `force` in any case. */
export async function advanceRotation(ca: LocalCa, security: Security, force: boolean): Promise<RotationReply> {
  const report = reportOn(ca.read(), security);
  const { stage, waiting } = report;
  const blockers = force ? [] : waiting;
  if (stage === "done" || blockers.length > 0 || ca.ageMs() < MIN_STAGE_MS) {
    return report;
  }
  await ca.update((state) => (stageOf(state) === stage ? nextState(state) : state));
  return applyAndReport(ca, security);
}

async function applyAndReport(ca: LocalCa, security: Security): Promise<RotationReply> {
  await security.tls.renew();
  security.reload();
  return reportOn(ca.read(), security);
}

function stageOf({ authorities: [issuer, other], history }: CaState): Stage {
  if (!other) {
    return "done";
  }
  const succeedsIssuer = (link: X509Certificate): boolean =>
    link.publicKey.equals(other.certificate.publicKey) && link.verify(issuer.certificate.publicKey);
  return history.some(succeedsIssuer) ? "trusting" : "reissuing";
}

function withSuccessor({ authorities: [old], history }: CaState): CaState {
  const successor = createAuthority(undefined, entityOf(old.certificate));
  const links = [...history, old.certificate, endorse(old, successor.certificate)];
  return { authorities: [old, successor], history: links.slice(-MAX_HISTORY) };
}

function nextState(state: CaState): CaState {
  const [issuer, other] = state.authorities;
  return { ...state, authorities: other && stageOf(state) === "trusting" ? [other, issuer] : [issuer] };
}

function reportOn(state: CaState, security: Security): RotationReply {
  const stage = stageOf(state);
  const [issuer = "", other = ""] = certificatesOf(state).map(fingerprintOf);
  const members = [...security.directory.members.values()].filter(({ healthy, entity }) => healthy && entity);
  if (stage === "trusting") {
    return { stage, fingerprint: other, waiting: notYetTrusting(other, members, security) };
  }
  const behind = members.filter((member) => stage === "reissuing" && standingOf(member)?.issuer === other);
  return { stage, fingerprint: issuer, waiting: behind.map(asWaiting) };
}

function notYetTrusting(successor: string, members: Member[], security: Security): Waiting {
  const trusts = (member: Member): boolean => standingOf(member)?.trusts.includes(successor) === true;
  const own = members.filter((member) => security.isOwn(member.record.identity) && !trusts(member));
  // A partner with no agent here just now would find itself locked out later.
  const partners = security.entities.filter(({ name }) => {
    const agents = members.filter(({ entity }) => entity === name);
    return agents.length === 0 || !agents.every(trusts);
  });
  const remedy = "send this partner our ca.pem, which now holds both CAs, for the MCP_MESH_TLS_CA of its agents";
  return [...own.map(asWaiting), ...partners.map(({ name }) => ({ name, remedy }))];
}

function asWaiting(member: Member): Waiting[number] {
  const remedy = "restart it, or if it has certificate files of your own, renew those from our ca.pem";
  return { name: member.id, remedy: standingOf(member)?.follows ? undefined : remedy };
}

function standingOf({ record }: Member): CertificateStanding | undefined {
  return record.registration.certificate;
}
