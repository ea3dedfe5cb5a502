import type { Authenticate } from "../../../net/bearer.js";
import { MeshError } from "../../../protocol/errors.js";
import { LIMITS } from "../../../protocol/limits.js";
import type { Host } from "../../host.js";
import type { Dependency, Injected } from "../../offerings/definitions.js";
import { apps } from "../../web/app.js";
import type { HonoContext } from "../../web/hono.js";
import { WebRoute } from "../../web/route.js";
import type { A2AMessage } from "../model.js";
import type { A2AToken } from "../token.js";
import type { FrameworkAdapter } from "./frameworks.js";
import { parseSkill, type Skill } from "./skill.js";

export interface A2AMountOptions<Dependencies extends readonly Dependency[] = readonly Dependency[]> {
  /** Where JSON-RPC is served, such as `"/agents/forecast"`. The card is below it. */
  path: string;
  /** The skill's id in the card. Default: the last part of `path`. */
  skillId?: string;
  /** Its name in the card. Default: `skillId`. */
  skillName?: string;
  /** What it does, for the card. Default: `skillName`. */
  description?: string;
  /** Its tags in the card. Default: none. */
  tags?: readonly string[];
  /** The media types that it takes. Default: `text/plain` and `application/json`. */
  inputModes?: readonly string[];
  /** The media types that it gives. Default: `text/plain` and `application/json`. */
  outputModes?: readonly string[];
  /** What the handler is given, as a list. Default: none. */
  dependencies?: Dependencies;
  /** `"bearer"` asks for a token and takes any. A token source or a function checks it. Default: anyone may call. */
  auth?: "bearer" | A2AToken | Authenticate;
}

/** An Express or Hono app, or a router of one. */
export interface WebApp {
  get(path: string, ...handlers: never[]): unknown;
  post(path: string, ...handlers: never[]): unknown;
}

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
  const skill = parseSkill(options, handler);
  const { path } = skill;
  apps.attach((app) => announce(app.runtime, skill));
  const route = new WebRoute(skill.dependencies, handler, { name: `POST:${path}`.slice(0, LIMITS.nameLength) });

  let loading: Promise<FrameworkAdapter> | undefined;
  const load = (): Promise<FrameworkAdapter> => {
    loading ??= import("./frameworks.js").then(({ FrameworkAdapter }) => new FrameworkAdapter(skill, route));
    return loading;
  };
  apps.attach((app) => app.runtime.beforeStart(load()));

  const handlerFor = (which: "card" | "rpc"): never => {
    const forHono = async (context: HonoContext): Promise<Response> => (await load()).hono(which, context);
    const forExpress = (request: never, response: never, next: (error: unknown) => void): void => {
      load()
        .then((adapter) => adapter.express(which, request, response))
        .catch(next);
    };
    return ("fetch" in webApp ? forHono : forExpress) as never;
  };
  webApp.post(path, handlerFor("rpc"));
  // Clients look at the root too. A router runs the first handler of a path, so the first skill's card is there.
  for (const prefix of new Set([path === "/" ? "" : path, ""])) {
    for (const file of ["agent-card.json", "agent.json"]) {
      webApp.get(`${prefix}/.well-known/${file}`, handlerFor("card"));
    }
  }
}

const mountedPaths = new WeakMap<Host, Set<string>>();

/** Lists the skill in its app's registration. */
function announce(host: Host, { path, skillId, skillName, description, tags, inputModes, outputModes }: Skill): void {
  const paths = mountedPaths.get(host) ?? new Set<string>();
  if (paths.has(path)) {
    throw new MeshError(`mesh.a2a.mount(): ${path} is mounted already.`, {
      code: "INVALID_CONFIG",
      hint: "Give each skill a path of its own.",
    });
  }
  mountedPaths.set(host, paths.add(path));

  const modes = { input_modes: inputModes, output_modes: outputModes };
  const surface = { path, skill_id: skillId, name: skillName, description, tags, ...modes };
  host.contribute((registration) => {
    registration.agent_type = "a2a";
    registration.a2a_producer = true;
    registration.surfaces = [...(registration.surfaces ?? []), surface];
  });
}
