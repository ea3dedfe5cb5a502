import * as z from "zod";
import { LIMITS } from "../limits.js";
import { labelProblem } from "../names.js";
import { strings, timestamp } from "./common.js";

const label = z.string().refine((text) => !labelProblem(text), "expected lowercase letters, digits and inner hyphens");
const publicKey = z.string().describe("A P-256 public key in PEM.");
const agentPatterns = z
  .array(z.string().regex(/^[a-z0-9*-]{1,63}$/, "expected an agent's name, in which * stands for any text"))
  .min(1)
  .max(LIMITS.offerPatterns)
  .optional()
  .describe("Patterns of the only names that its agents may have.");

export const inviteRequest = z.strictObject({
  name: label.optional(),
  reusable: z.boolean().optional(),
  ttl_seconds: z
    .number()
    .positive()
    .max(10 * 365 * 86_400)
    .optional(),
  agents: agentPatterns,
});

export const inviteReply = z.object({
  name: z.string(),
  token: z.string(),
  fingerprint: z.string(),
  expires: timestamp.optional(),
  address: z.string().optional().describe("Where other machines reach this registry, unless it listens on loopback."),
  loopback_agents: strings.describe("The names of healthy agents that other machines cannot reach."),
});

export const machineSummary = z.object({
  name: z.string(),
  id: z.string(),
  kind: z.enum(["machine", "invite", "reusable-invite"]),
  status: z.enum(["active", "expired", "revoked"]),
  created: timestamp,
  expires: timestamp.optional(),
  may_run: agentPatterns,
  invite: z.string().optional().describe("The reusable invite that a machine joined with."),
  agents: z.number().describe("How many of its agents are healthy."),
});

export const revokeReply = z.object({
  revoked: strings,
  open_invite: z.string().optional().describe("A reusable invite with which the machine could join again."),
});

export const joinRequest = z.object({
  token: z.string(),
  public_key: publicKey,
  name: label.optional().describe("The machine's name, unless the invite gives one."),
  hostname: label.describe("What to call it otherwise. A number is added if that name is taken."),
});

export const joinReply = z.object({ id: z.string(), name: z.string(), ca: z.string(), may_run: agentPatterns });

export const certificateRequest = z.object({
  kind: z.enum(["agent", "cli"]),
  name: label,
  hosts: z
    .array(z.union([z.string().regex(/^[\w.-]{1,253}$/), z.ipv6()], "expected a host name or IP address"))
    .max(LIMITS.certifiedHosts),
  public_key: publicKey,
  long_lived: z.boolean().describe("For a runtime that cannot renew it. Only a joined machine may ask."),
  proof: z.union([
    z.object({ machine: z.string(), signature: z.string().describe("Of the other fields, by the machine's key.") }),
    z.object({ token: z.string().describe("That of a reusable invite.") }),
  ]),
});

export const certificateReply = z.object({ certificate: z.string(), ca: z.string(), revoked: strings });

export const authoritiesReply = z.object({
  ca: z.string(),
  history: z.string().describe("Earlier CAs, and for each a certificate in which it vouches for its successor."),
});

export const rotationReply = z.object({
  stage: z.enum(["trusting", "reissuing", "done"]),
  fingerprint: z.string().describe("That of the newest CA."),
  waiting: z.array(
    z.object({
      name: z.string(),
      remedy: z.string().optional().describe("What someone must do, if it will not catch up by itself."),
    }),
  ),
});

export type InviteRequest = z.infer<typeof inviteRequest>;
export type InviteReply = z.infer<typeof inviteReply>;
export type MachineSummary = z.infer<typeof machineSummary>;
export type JoinRequest = z.infer<typeof joinRequest>;
export type JoinReply = z.infer<typeof joinReply>;
export type CertificateRequest = z.infer<typeof certificateRequest>;
export type CertificateReply = z.infer<typeof certificateReply>;
export type AuthoritiesReply = z.infer<typeof authoritiesReply>;
export type RotationReply = z.infer<typeof rotationReply>;
export type RevokeReply = z.infer<typeof revokeReply>;
