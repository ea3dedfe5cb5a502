import type * as z from "zod";
import { MeshError } from "../protocol/errors.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import type { selectorSchema, ToolRequest } from "../protocol/registration.js";
import type { Selector } from "../protocol/selection.js";
import type { SpanAttributes } from "../protocol/spans.js";
import { expandTags } from "../protocol/tags.js";
import { policyToKwargs } from "./calling/policy.js";
import type { Slot } from "./calling/slot.js";
import type { ToolSet } from "./calling/tool-set.js";
import type { Definition, OfferingKind } from "./definition-checks.js";
import { Meter } from "./observing/meters.js";
import { toJsonSchema } from "./schemas.js";

/** What an offering asks of the registry beyond its dependencies: a model, and whatever tools a filter selects. */
export interface Selection {
  provider?: Slot;
  tools?: ToolSet;
}

export interface PublishedSchemas {
  input: JsonObject;
  output: JsonObject | undefined;
  /** MCP's structured content is an object, so any other output goes out as `{ result }`. */
  wrapsOutput: boolean;
}

/** A tool, resource or prompt of a running agent. */
export class Offering {
  readonly name: string;
  readonly capability: string | undefined;
  /** This offering in a call's path. */
  readonly hop: string;
  readonly spanAttributes: SpanAttributes;
  readonly meter = new Meter();
  #schemas: Promise<PublishedSchemas> | undefined;

  constructor(
    readonly kind: OfferingKind,
    readonly definition: Definition,
    readonly slots: readonly Slot[],
    agentName: string,
    readonly selection: Selection = {},
  ) {
    this.name = definition.name;
    this.capability = definition.capability ?? (kind === "tool" ? definition.name : undefined);
    this.spanAttributes = { capability: this.capability };
    this.hop = `${agentName}:${definition.name.replace(/[^\w.-]/g, "_").slice(0, 64)}`;
  }

  get allSlots(): Slot[] {
    const { provider, tools } = this.selection;
    return [...this.slots, ...(provider ? [provider] : []), ...(tools?.tools.map(({ slot }) => slot) ?? [])];
  }

  /** Whether the registry has anything to tell it. */
  get consumes(): boolean {
    return this.slots.length > 0 || this.selection.provider !== undefined || this.selection.tools !== undefined;
  }

  schemas(): Promise<PublishedSchemas> {
    this.#schemas ??= this.#publishSchemas();
    return this.#schemas;
  }

  /** Its entry in the agent's registration. */
  async describe(): Promise<ToolRequest> {
    const { version, tags, description, idempotent, execute, kwargs, annotations, listed } = this.definition;
    const { input, output } = await this.schemas();
    const { provider, tools } = this.selection;
    const streams = this.definition.streaming || execute.constructor.name === "AsyncGeneratorFunction";
    const published = {
      ...kwargs,
      ...policyToKwargs(this.definition),
      // For the gateway, which shows them to its clients.
      ...(annotations && { annotations }),
      ...(listed?.title && { title: listed.title }),
      ...(streams && { stream_type: "text" }),
      ...((idempotent ?? this.kind === "resource") && { idempotent: true }),
    };
    return {
      function_name: this.name,
      capability: this.capability ?? "",
      version,
      tags,
      description,
      inputSchema: input,
      outputSchema: output,
      kwargs: Object.keys(published).length > 0 ? published : undefined,
      dependencies: this.slots.map(({ spec }) => ({
        ...onTheWire(spec),
        capability: spec.capability,
        required: spec.required,
      })),
      llm_provider: provider && onTheWire(provider.spec),
      llm_filter: tools && { filter: tools.filter.selectors.map(onTheWire), filter_mode: tools.filter.mode },
    };
  }

  async #publishSchemas(): Promise<PublishedSchemas> {
    const { parameters, outputSchema, uri, listed } = this.definition;
    if (listed) return { input: listed.inputSchema, output: listed.outputSchema, wrapsOutput: false };
    const input = parameters ? await toJsonSchema(parameters, "input") : variablesSchema(uri ?? "");
    if ((input.type ?? "object") !== "object") {
      throw new MeshError(`${this.name}: parameters must describe an object, not ${input.type}.`, {
        code: "INVALID_CONFIG",
        hint: "Wrap the schema: z.object({ value: … }).",
      });
    }
    const result = outputSchema && (await toJsonSchema(outputSchema, "output"));
    const wrapsOutput = result !== undefined && result.type !== "object";
    const { $defs, ...inner } = result ?? {};
    const output = wrapsOutput
      ? { type: "object", properties: { result: inner }, required: ["result"], $defs, "x-fastmcp-wrap-result": true }
      : result;
    return { input: { type: "object", ...input }, output, wrapsOutput };
  }

  /** Whether the tool takes an argument of this name. Known for zod objects only. */
  takes(argument: string): boolean {
    const { shape } = (this.definition.parameters ?? {}) as { shape?: unknown };
    return isObject(shape) && argument in shape;
  }
}

function onTheWire({ capability, tags, version, namespace, entity }: Selector): z.input<typeof selectorSchema> {
  return { capability, version, namespace, entity, tags: tags && (expandTags(tags) as string[]) };
}

/** The variables of a URI template, as the schema of a tool's arguments. */
function variablesSchema(uri: string): JsonObject {
  const names = [...uri.matchAll(/\{[+#./?&]?([^{}]+)\}/g)].flatMap(([, list = ""]) =>
    list.replaceAll("*", "").split(","),
  );
  return { type: "object", properties: Object.fromEntries(names.map((name) => [name, { type: "string" }])) };
}
