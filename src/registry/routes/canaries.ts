import * as z from "zod";
import { readBody } from "../../net/server.js";
import { describeIssues } from "../../protocol/issues.js";
import { tryParseJson } from "../../protocol/json.js";
import { canaryChange, canaryComparison } from "../../protocol/schemas/canary.js";
import type { RegistryParts } from "../parts.js";
import { fail, param, type RouteContext, type Routes } from "./route.js";

const MAX_BYTES = 8192;

/** The routes by which canaries are watched and steered. A caller has to do only with those of its own entity. */
export const CANARY_ROUTES: Routes = {
  "GET /canaries": {
    summary: "Each canary beside its stable version.",
    query: ["name"],
    replies: { 200: z.object({ canaries: z.array(canaryComparison) }) },
    async handle(c, { canaries }) {
      return c.json({ canaries: await canaries.compare(c.var.caller?.entity, c.req.query("name")) });
    },
  },

  "PATCH /canaries/{id}": {
    summary: "Changes one replica of a canary, and answers when that is in effect.",
    body: canaryChange,
    replies: { 204: null },
    handle: changeCanary,
  },
};

async function changeCanary(c: RouteContext, { directory, canaries, security }: RegistryParts): Promise<Response> {
  const id = param(c, "id");
  const member = directory.members.get(id);
  if (!member?.healthy || !member.record.registration.canary) {
    return fail(c, 404, `No canary has the id "${id}".`);
  }
  if (security && (!c.var.caller || c.var.caller.entity !== member.entity)) {
    return fail(c, 403, "Only a canary's own entity may change it.");
  }
  const change = canaryChange.safeParse(tryParseJson(String(await readBody(c.env.incoming, MAX_BYTES))));
  if (!change.success) {
    return fail(c, 400, describeIssues(change.error.issues));
  }
  if (member.record.registration.canary.aborted && !change.data.aborted) {
    return fail(c, 409, `${id} was aborted: ${member.record.registration.canary.aborted}.`);
  }
  const problem = await canaries.change(member, change.data);
  return problem ? fail(c, 502, problem) : c.body(null, 204);
}
