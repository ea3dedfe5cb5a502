import * as z from "zod";
import type { Authenticate } from "../../../net/bearer.js";
import { LIMITS } from "../../../protocol/limits.js";
import { dependenciesOption } from "../../offerings/definition-checks.js";
import { callback, optionsOf, parseOptions } from "../../offerings/options.js";
import type { A2AMessage } from "../model.js";
import { tokenOption } from "../token.js";

const name = z.string().min(1).max(LIMITS.nameLength);
const modes = z.array(name).default(["text/plain", "application/json"]);

const optionsSchema = optionsOf({
  // Routers read other characters as patterns.
  path: name.regex(/^(\/[\w.~-]+)*\/?$/, 'expected a plain path such as "/agents/forecast"'),
  skillId: name.optional(),
  skillName: name.optional(),
  description: z.string().optional(),
  tags: z.array(name).max(LIMITS.tagsPerList).default([]),
  inputModes: modes,
  outputModes: modes,
  dependencies: dependenciesOption,
  auth: z
    .union([z.literal("bearer"), callback<Authenticate>(), tokenOption], {
      error: 'expected "bearer", a function, or exactly one of token, tokenEnv and tokenFile',
    })
    .optional(),
  handler: callback<(dependencies: unknown[], message: A2AMessage) => unknown>(),
});

export type Skill = z.output<typeof optionsSchema> & { skillId: string; skillName: string; description: string };

/** Checks what a user passed to `mesh.a2a.mount`, and fills in the defaults. */
export function parseSkill(options: object, handler: unknown): Skill {
  const given = parseOptions(optionsSchema, { ...options, handler }, "mesh.a2a.mount");
  const path = given.path.replace(/(?<=.)\/$/, "");
  const skillId = given.skillId ?? (path.split("/").at(-1) || "default");
  const skillName = given.skillName ?? skillId;
  return { ...given, path, skillId, skillName, description: given.description ?? skillName };
}
