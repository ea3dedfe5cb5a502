import { MeshError } from "../../protocol/errors.js";
import type { JsonObject } from "../../protocol/json.js";
import { listedAsKwargs, withNearestNumbers } from "../../protocol/registered-tools.js";
import type { ToolRequest } from "../../protocol/registration.js";
import type { Callee } from "../call.js";
import { policyToKwargs } from "../calling/policy.js";
import { Meter } from "../observing/meter.js";
import type { Definition, OfferingKind } from "./definition-checks.js";
import type { DeclaredDependency } from "./dependency.js";
import type { Consumer, Injectable } from "./injectable.js";
import { toJsonSchema } from "./schemas.js";

/** What a handler is given before its dependencies, and after them. */
export interface ExtraInjectables {
  leading?: readonly Injectable[];
  trailing?: readonly Injectable[];
}

export interface PublishedSchemas {
  input: JsonObject;
  output: JsonObject | undefined;
  /** MCP's structured content is an object, so any other output goes out as `{ result }`. */
  wrapsOutput: boolean;
}

const MAX_HOP_NAME_LENGTH = 64;

/** A tool, resource, prompt or web route of a running agent. */
export class Offering implements Callee, Consumer {
  readonly name: string;
  readonly capability: string | undefined;
  readonly hop: string;
  /** The dependencies first, so that a dependency's position is the one that it was declared at. */
  readonly injectables: readonly Injectable[];
  /** The same, in the order of the handler's parameters. */
  readonly parameters: readonly Injectable[];
  readonly meter = new Meter();
  readonly #extras: ExtraInjectables;
  #schemas: Promise<PublishedSchemas> | undefined;

  constructor(
    readonly kind: OfferingKind,
    readonly definition: Definition,
    readonly agentName: string,
    readonly dependencies: readonly DeclaredDependency[] = [],
    extras: ExtraInjectables = {},
  ) {
    const { leading = [], trailing = [] } = extras;
    this.name = definition.name;
    this.capability = definition.capability ?? (kind === "tool" ? definition.name : undefined);
    this.hop = `${agentName}:${definition.name.replace(/[^\w.-]/g, "_").slice(0, MAX_HOP_NAME_LENGTH)}`;
    this.injectables = [...dependencies, ...leading, ...trailing];
    this.parameters = [...leading, ...dependencies, ...trailing];
    this.#extras = extras;
  }

  /** MCP's hints for clients. The agent's own list of tools and the gateway's both show these. */
  get annotations(): JsonObject | undefined {
    const { annotations, idempotent } = this.definition;
    return idempotent === undefined ? annotations : { idempotentHint: idempotent, ...annotations };
  }

  withName(name: string): Offering {
    return new Offering(this.kind, { ...this.definition, name }, this.agentName, this.dependencies, this.#extras);
  }

  schemas(): Promise<PublishedSchemas> {
    this.#schemas ??= this.#publishSchemas();
    return this.#schemas;
  }

  /** What it offers, for the agent's registration. Its injectables add what it needs. */
  async describe(): Promise<ToolRequest> {
    const { version, tags, description } = this.definition;
    const { input, output } = await this.schemas();
    const kwargs = this.#publishedKwargs();
    return {
      function_name: this.name,
      capability: this.capability ?? "",
      version,
      tags,
      description,
      inputSchema: withNearestNumbers(input),
      outputSchema: output && withNearestNumbers(output),
      kwargs: Object.keys(kwargs).length > 0 ? kwargs : undefined,
      dependencies: [],
    };
  }

  /** The registry hands these to consumers. */
  #publishedKwargs(): JsonObject {
    const { definition, annotations } = this;
    const kwargs: JsonObject = { ...definition.kwargs, ...policyToKwargs(definition) };
    if (annotations) {
      kwargs.annotations = annotations;
    }
    if (definition.listed) {
      Object.assign(kwargs, listedAsKwargs(definition.listed));
    }
    if (definition.streaming || isAsyncGeneratorFunction(definition.execute)) {
      kwargs.stream_type = "text";
    }
    if (definition.idempotent ?? this.kind === "resource") {
      kwargs.idempotent = true;
    }
    return kwargs;
  }

  async #publishSchemas(): Promise<PublishedSchemas> {
    const { parameters, outputSchema, uri, listed } = this.definition;
    if (listed) {
      return { input: listed.inputSchema, output: listed.outputSchema, wrapsOutput: false };
    }
    const given = parameters ? await toJsonSchema(parameters, "input") : variablesSchema(uri ?? "");
    if ((given.type ?? "object") !== "object") {
      throw new MeshError(`${this.name}: parameters must describe an object, not ${given.type}.`, {
        code: "INVALID_CONFIG",
        hint: "Wrap the schema: z.object({ value: … }).",
      });
    }
    const input = { type: "object", ...given };
    const output = outputSchema && (await toJsonSchema(outputSchema, "output"));
    if (output === undefined || output.type === "object") {
      return { input, output, wrapsOutput: false };
    }
    return { input, output: wrapAsResult(output), wrapsOutput: true };
  }
}

/** This only tells consumers what to expect. Whether a call streams is decided by the value that its handler gives. */
function isAsyncGeneratorFunction(handler: object): boolean {
  return Reflect.get(handler, Symbol.toStringTag) === "AsyncGeneratorFunction";
}

/** The schema of `{ result }`, marked as Python's FastMCP marks it. */
function wrapAsResult({ $defs, ...result }: JsonObject): JsonObject {
  return { type: "object", properties: { result }, required: ["result"], $defs, "x-fastmcp-wrap-result": true };
}

/** The variables of a URI template, as the schema of a tool's arguments. */
function variablesSchema(uri: string): JsonObject {
  const expressions = [...uri.matchAll(/\{[+#./?&]?([^{}]+)\}/g)].map(([, list = ""]) => list);
  const names = expressions.flatMap((list) => list.replaceAll("*", "").split(","));
  return { type: "object", properties: Object.fromEntries(names.map((name) => [name, { type: "string" }])) };
}
