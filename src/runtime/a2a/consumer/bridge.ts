import * as z from "zod";
import { urlProblem } from "../../../protocol/addresses.js";
import { isObject } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import { type Definition, parseDefinition } from "../../definition-checks.js";
import type { Lifecycle } from "../../lifecycle.js";
import { optionsOf, parseOptions } from "../../options.js";
import { tokenOption } from "../token.js";
import type { A2AClient } from "./types.js";

const milliseconds = z
  .number()
  .positive()
  .max(LIMITS.seconds * 1000);

const configSchema = optionsOf({
  url: z.string().superRefine((url, context) => {
    const message = urlProblem(url);
    if (message) context.addIssue({ code: "custom", message });
  }),
  skillId: z.string().min(1).optional(),
  auth: tokenOption.optional(),
  timeoutMs: milliseconds.default(30_000),
  pollIntervalMs: milliseconds.default(500),
  protocol: z.enum(["1.0", "0.3", "early"]).optional(),
});

export type PeerConfig = z.output<typeof configSchema>;

/** Checks a tool's definition. One with `a2aConfig` gets a client after its dependencies. */
export function parseTool(lifecycle: Lifecycle, tool: unknown): Definition {
  if (!isObject(tool) || !("a2aConfig" in tool)) return parseDefinition("tool", tool);
  const { a2aConfig, ...plain } = tool;
  const definition = parseDefinition("tool", plain);
  if (a2aConfig === undefined) return definition;

  const { name, capability = name, tags, execute } = definition;
  const checked = parseOptions(z.object({ a2aConfig: configSchema }), { name, a2aConfig }, "addTool").a2aConfig;
  const config = { ...checked, skillId: checked.skillId ?? capability };
  const loading = import("./client.js").then(({ Client }) => new Client(config, lifecycle.config, lifecycle.log));
  lifecycle.prepare(loading);
  lifecycle.profile.a2a_consumer = true;

  const client: A2AClient = {
    send: async (message, options) => (await loading).send(message, options),
    submit: async (message, options) => (await loading).submit(message, options),
    async *subscribe(message, options) {
      yield* (await loading).subscribe(message, options);
    },
  };
  return {
    ...definition,
    // Several bridges may offer one capability, and the tag lets a consumer choose among them.
    tags: [...new Set([...tags, lifecycle.config.name])],
    // Unlike a wrapper, a proxy still shows whether `execute` is a generator, and so whether the tool streams.
    execute: new Proxy(execute, { apply: (target, self, args) => Reflect.apply(target, self, [...args, client]) }),
  };
}
