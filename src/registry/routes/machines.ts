import * as z from "zod";
import { readBody } from "../../net/server.js";
import { isLoopback, isWildcard, originOf } from "../../protocol/addresses.js";
import { MeshError } from "../../protocol/errors.js";
import { describeIssues } from "../../protocol/issues.js";
import { tryParseJson } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import * as schemas from "../../protocol/schemas/machines.js";
import { ownAddress } from "../../system/network.js";
import { certificatesOf } from "../../tls/ca-folder.js";
import { toPem } from "../../tls/certificates.js";
import { type Member, servesHttp } from "../directory/member.js";
import type { Machines } from "../machines/machines.js";
import type { RegistryParts } from "../parts.js";
import type { Security } from "../security.js";
import { fail, param, type Route, type RouteContext, type Routes, unlessAdmin } from "./route.js";

interface Parts extends RegistryParts {
  security: Security;
  machines: Machines;
}

const STATUS_BY_CODE: Record<string, 400 | 403 | 404 | 409> = {
  INVALID_INPUT: 400,
  ACCESS_DENIED: 403,
  NOT_FOUND: 404,
  EXISTS: 409,
  UNSUPPORTED: 409,
};

/** The routes by which other machines join the mesh, and those that manage them and their CA. */
export const MACHINE_ROUTES: Routes = {
  "GET /ca": {
    summary: "The mesh's CA, for a machine that knows only its fingerprint or that of an earlier one.",
    replies: { 200: schemas.authoritiesReply },
    needsNoCertificate: true,
    handle: withOwnCa((_c, { machines }) => {
      const state = machines.ca.read();
      return { ca: toPem(certificatesOf(state)), history: toPem(state.history) };
    }),
  },

  "POST /join": {
    summary: "Accepts a machine's key, for an invite's token.",
    body: schemas.joinRequest,
    replies: { 200: schemas.joinReply },
    needsNoCertificate: true,
    handle: withOwnCa(async (c, { machines }) => machines.join(await bodyOf(c, schemas.joinRequest))),
  },

  "POST /certificates": {
    summary: "Signs the key of an agent or a command, for a joined machine or a reusable invite.",
    body: schemas.certificateRequest,
    replies: { 200: schemas.certificateReply },
    needsNoCertificate: true,
    handle: withOwnCa(async (c, { machines }) => machines.certify(await bodyOf(c, schemas.certificateRequest))),
  },

  "POST /admin/invites": {
    summary: "Makes an invite. Its token is given only this once.",
    body: schemas.inviteRequest,
    replies: { 200: schemas.inviteReply },
    denial: unlessAdmin,
    handle: withOwnCa(invite),
  },

  "GET /admin/machines": {
    summary: "The joined machines and the invites.",
    replies: { 200: z.object({ machines: z.array(schemas.machineSummary) }) },
    denial: unlessAdmin,
    handle: withOwnCa(async (_c, parts) => {
      await parts.machines.ledger.refresh();
      return { machines: parts.machines.list(healthyOwnMembers(parts).map(({ record }) => record.identity)) };
    }),
  },

  "DELETE /admin/machines/{name}": {
    summary: "Revokes a machine, or an invite with the machines that have used it.",
    replies: { 200: schemas.revokeReply },
    denial: unlessAdmin,
    handle: withOwnCa(async (c, { machines, security }) => {
      const reply = await machines.revoke(param(c, "name"));
      security.reload();
      return reply;
    }),
  },

  "POST /admin/ca/rotation": {
    summary: "Begins to replace the CA, unless that is under way.",
    replies: { 200: schemas.rotationReply },
    denial: unlessAdmin,
    handle: withOwnCa(async (_c, { machines, security }) => {
      const { beginRotation } = await import("../machines/ca-rotation.js");
      return beginRotation(machines.ca, security);
    }),
  },

  "POST /admin/ca/rotation/next": {
    summary: "Takes the next step in replacing the CA if every agent is ready, or with force=true in any case.",
    query: ["force"],
    replies: { 200: schemas.rotationReply },
    denial: unlessAdmin,
    handle: withOwnCa(async (c, { machines, security }) => {
      const { advanceRotation } = await import("../machines/ca-rotation.js");
      return advanceRotation(machines.ca, security, c.req.query("force") === "true");
    }),
  },
};

/** Answers with what `handle` gives as JSON, or with the refusal that it throws. */
function withOwnCa(handle: (c: RouteContext, parts: Parts) => object | Promise<object>): Route["handle"] {
  return async (c, parts) => {
    const { security } = parts;
    if (!security?.machines) {
      return fail(
        c,
        409,
        "This registry has no CA of its own. It has one with --tls-auto, or MCP_MESH_TLS_PROVIDER=local.",
      );
    }
    try {
      return c.json(await handle(c, { ...parts, security, machines: security.machines }));
    } catch (error) {
      const status = error instanceof MeshError ? STATUS_BY_CODE[error.code] : undefined;
      if (!status) {
        throw error;
      }
      return fail(c, status, (error as MeshError).message);
    }
  };
}

async function bodyOf<T>(c: RouteContext, schema: z.ZodType<T>): Promise<T> {
  const bytes = await readBody(c.env.incoming, LIMITS.enrolmentBytes);
  const result = schema.safeParse(bytes && tryParseJson(bytes.toString()));
  if (result.success) {
    return result.data;
  }
  const problem = bytes ? describeIssues(result.error.issues) : `it is over ${LIMITS.enrolmentBytes} bytes`;
  throw new MeshError(`The request is not valid: ${problem}.`, { code: "INVALID_INPUT" });
}

async function invite(c: RouteContext, parts: Parts): Promise<schemas.InviteReply> {
  const made = await parts.machines.invite(await bodyOf(c, schemas.inviteRequest));
  const { host } = parts.config;
  const outward = isWildcard(host) ? (ownAddress("IPv4") ?? ownAddress("IPv6")) : host;
  const port = c.env.incoming.socket.localPort ?? parts.config.port;
  const unreachable = healthyOwnMembers(parts).filter(
    ({ record }) => servesHttp(record) && isLoopback(record.registration.http_host),
  );
  return {
    ...made,
    address: outward && !isLoopback(outward) ? originOf("https", outward, port) : undefined,
    loopback_agents: [...new Set(unreachable.map(({ name }) => name))],
  };
}

function healthyOwnMembers({ directory, security }: Parts): Member[] {
  return [...directory.members.values()].filter(({ healthy, record }) => healthy && security.isOwn(record.identity));
}
