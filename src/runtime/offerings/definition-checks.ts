import * as z from "zod";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { ALLOW_RULE, EXPECTED_ALLOW_RULE } from "../../protocol/identity.js";
import type { JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { ListedTool } from "../../protocol/listed-tools.js";
import { selectorShape } from "../../protocol/schemas/selector.js";
import { parseConstraint } from "../../protocol/versions.js";
import { type DependencySpec, mergePolicies, policyShape } from "../calling/policy.js";
import type { Completers } from "./definitions.js";
import { callback, optionsOf, parseOptions } from "./options.js";
import { type Schema, schemaOption } from "./schemas.js";

export type OfferingKind = "tool" | "resource" | "prompt" | "route";

type Handler = (args: unknown, ...dependencies: unknown[]) => unknown;

const name = z.string().min(1).max(LIMITS.nameLength);

const constraint = name.superRefine((text, context) => {
  try {
    parseConstraint(text);
  } catch (error) {
    context.addIssue({ code: "custom", message: `${messageOf(error).slice(0, -1)}, such as ">=2.0.0,<3.0.0" or "^2"` });
  }
});

/** A selector as users write it: no field may be empty, and a version constraint must parse. */
export const selectorOptions = {
  ...z.object(selectorShape).partial().shape,
  capability: name,
  version: constraint.optional(),
  namespace: name.optional(),
  entity: name.optional(),
};

const dependencyOption = z.preprocess(
  (dependency) => (typeof dependency === "string" ? { capability: dependency } : dependency),
  optionsOf({
    ...selectorOptions,
    ...policyShape,
    required: z.boolean().optional(),
    expectedSchema: z.unknown().optional(),
    matchMode: z.enum(["subset", "strict"]).optional(),
  }),
);

export const dependenciesOption = z.array(dependencyOption).max(LIMITS.dependenciesPerTool).default([]);

const common = {
  ...policyShape,
  name,
  description: z.string().default(""),
  capability: name.optional(),
  version: name.default("1.0.0"),
  tags: z.array(name).max(LIMITS.tagsPerList).default([]),
  dependencies: dependenciesOption,
  // A list is read as an object keyed by position, so that one schema gives precise errors for both forms.
  dependencyKwargs: z
    .preprocess(
      (kwargs) => (Array.isArray(kwargs) ? { ...kwargs } : kwargs),
      z.record(z.string(), optionsOf(policyShape).nullish()),
    )
    .default({}),
  idempotent: z.boolean().optional(),
  allow: z.array(name.regex(ALLOW_RULE, EXPECTED_ALLOW_RULE)).optional(),
  authRequired: z.boolean().optional(),
  kwargs: z.record(z.string(), z.unknown()).optional(),
  execute: callback<Handler>(),
};
const parameters = schemaOption.optional();
const complete = z.record(z.string(), callback<Completers[string]>()).optional();
const annotations = z.record(z.string(), z.unknown()).optional();

export const toolShape = { ...common, parameters, annotations, outputSchema: schemaOption.optional() };

const SCHEMAS = {
  tool: optionsOf(toolShape),
  resource: optionsOf({ ...common, complete, uri: z.string().min(1), mimeType: z.string().optional() }),
  prompt: optionsOf({ ...common, complete, parameters }),
  route: optionsOf(common),
};
const METHODS = { tool: "addTool", resource: "addResource", prompt: "addPrompt", route: "mesh.route" };

/** A checked definition of any kind. */
export type Definition = z.output<z.ZodObject<typeof common>> & {
  parameters?: Schema;
  outputSchema?: Schema;
  annotations?: JsonObject;
  complete?: Completers;
  uri?: string;
  mimeType?: string;
  /** For a web route: it needs every dependency, although the registry is told only of the required ones. */
  failOnMissingDependency?: boolean;
  /** For a tool that another server runs: what that server says of it, in place of `parameters` and `outputSchema`. */
  listed?: ListedTool;
  /** Another server runs it, so its arguments and its result pass untouched. */
  relayed?: true;
};

export function parseDefinition(kind: OfferingKind, given: unknown): Definition {
  return parseOptions<Definition>(SCHEMAS[kind], given, METHODS[kind]);
}

export function parseDependency(given: unknown): DependencySpec {
  const dependency = parseOptions(dependencyOption, given, "dependency");
  return { ...dependency, ...mergePolicies(dependency) };
}

/** The dependencies, each with its entry of `dependencyKwargs` under its own options. */
export function dependenciesOf({ name, dependencies, dependencyKwargs }: Definition): DependencySpec[] {
  const keys = dependencies.flatMap(({ capability }, position) => [capability, String(position)]);
  const stray = Object.keys(dependencyKwargs).find((key) => !keys.includes(key));
  if (stray !== undefined) {
    throw new MeshError(`${name}: dependencyKwargs has an entry "${stray}", but there is no such dependency.`, {
      code: "INVALID_CONFIG",
    });
  }
  return dependencies.map((dependency, position) => ({
    ...dependency,
    ...mergePolicies(dependencyKwargs[position], dependencyKwargs[dependency.capability], dependency),
  }));
}
