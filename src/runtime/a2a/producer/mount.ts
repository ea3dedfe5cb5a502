import * as z from "zod";
import { MeshError } from "../../../protocol/errors.js";
import { LIMITS } from "../../../protocol/limits.js";
import type { Authenticate } from "../../access.js";
import { dependenciesOption } from "../../definition-checks.js";
import type { Dependency, Injected } from "../../definitions.js";
import { callback, optionsOf, parseOptions } from "../../options.js";
import { apps } from "../../routes/app.js";
import type { HonoContext } from "../../routes/hono.js";
import { Route } from "../../routes/route.js";
import type { A2AMessage } from "../model.js";
import { type A2AToken, tokenOption } from "../token.js";

export interface A2AMountOptions<Dependencies extends readonly Dependency[] = readonly Dependency[]> {
  /** Where JSON-RPC is served, such as `"/agents/forecast"`. The card is below it. */
  path: string;
  /** Default: the last part of `path`. */
  skillId?: string;
  skillName?: string;
  description?: string;
  tags?: readonly string[];
  /** Media types for the card. Default: `text/plain` and `application/json`. */
  inputModes?: readonly string[];
  outputModes?: readonly string[];
  dependencies?: Dependencies;
  /** `"bearer"` asks for a token and takes any. A token source or a function checks it. */
  auth?: "bearer" | A2AToken | Authenticate;
}

/** An Express or Hono app, or a router of one. */
export interface WebApp {
  get(path: string, ...handlers: never[]): unknown;
  post(path: string, ...handlers: never[]): unknown;
}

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

/** Serves one skill to A2A clients. The handler's value is the task's artifact; an async generator streams it. */
export function mount<const Dependencies extends readonly Dependency[] = []>(
  webApp: WebApp,
  options: A2AMountOptions<Dependencies>,
  handler: (dependencies: Injected<Dependencies>, message: A2AMessage) => unknown,
): void {
  if (typeof webApp?.get !== "function" || typeof webApp.post !== "function") {
    throw new MeshError("mesh.a2a.mount(): the first argument must be an Express or Hono app.", {
      code: "INVALID_CONFIG",
    });
  }
  const skill = withDefaults(parseOptions(optionsSchema, { ...options, handler }, "mesh.a2a.mount"));
  const { path, skillId, skillName, description, tags, inputModes, outputModes } = skill;
  apps.attach(({ lifecycle: { profile } }) => {
    if (profile.surfaces?.some((surface) => surface.path === path)) {
      throw new MeshError(`mesh.a2a.mount(): ${path} is mounted already.`, {
        code: "INVALID_CONFIG",
        hint: "Give each skill a path of its own.",
      });
    }
    const modes = { input_modes: inputModes, output_modes: outputModes };
    const surface = { path, skill_id: skillId, name: skillName, description, tags, ...modes };
    Object.assign(profile, { agent_type: "a2a", a2a_producer: true, surfaces: [...(profile.surfaces ?? []), surface] });
  });

  const route = new Route(skill.dependencies, handler, { name: `POST:${path}`.slice(0, LIMITS.nameLength) });
  let loading: Promise<import("./doors.js").Doors> | undefined;
  const load = (): NonNullable<typeof loading> => {
    loading ??= import("./doors.js").then(({ Doors }) => new Doors(skill, route));
    return loading;
  };
  apps.attach(({ lifecycle }) => lifecycle.prepare(load()));

  const door = (which: "card" | "rpc"): never => {
    const forHono = async (context: HonoContext): Promise<Response> => (await load()).hono(which, context);
    const forExpress = (request: never, response: never, next: (error: unknown) => void): void => {
      load()
        .then((doors) => doors.express(which, request, response))
        .catch(next);
    };
    return ("fetch" in webApp ? forHono : forExpress) as never;
  };
  webApp.post(path, door("rpc"));
  // Clients look at the root too. A router runs the first handler of a path, so the first skill's card is there.
  for (const prefix of new Set([path === "/" ? "" : path, ""])) {
    for (const file of ["agent-card.json", "agent.json"]) webApp.get(`${prefix}/.well-known/${file}`, door("card"));
  }
}

function withDefaults(given: z.output<typeof optionsSchema>): Skill {
  const path = given.path.replace(/(?<=.)\/$/, "");
  const { skillId = path.split("/").at(-1) || "default", skillName = skillId, description = skillName } = given;
  return { ...given, path, skillId, skillName, description };
}
