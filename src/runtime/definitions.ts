import type { JsonObject } from "../protocol/json.js";
import type { ContentItem } from "../protocol/results.js";
import type { Selector } from "../protocol/selection.js";
import type { A2AClient, A2AConfig } from "./a2a/consumer/types.js";
import type { CallPolicy } from "./calling/policy.js";
import type { McpMeshTool } from "./calling/proxy.js";
import type { Schema } from "./schemas.js";

export interface DependencySpec extends Selector, CallPolicy {
  capability: string;
  /** The tool runs, and is offered to others, only while this dependency has a provider. */
  required?: boolean;
  /** MCP Mesh's schema matching. Accepted with a warning, and without effect. */
  expectedSchema?: unknown;
  matchMode?: "subset" | "strict";
}

/** A capability's name, or a selector with options. */
export type Dependency = string | DependencySpec;

/** The arguments and result of each capability, by name. `meshctl types` writes a file that fills this in. */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be added to from outside
export interface Capabilities {}

/** The proxies for a list of dependencies, by position. Only a required one is never null. */
export type Injected<Dependencies extends readonly Dependency[]> = {
  -readonly [Position in keyof Dependencies]: Dependencies[Position] extends { required: true }
    ? ToolFor<Dependencies[Position]>
    : ToolFor<Dependencies[Position]> | null;
};

type CapabilityOf<D> = D extends { capability: infer Name } ? Name : D;
type ToolFor<D> = CapabilityOf<D> extends keyof Capabilities ? TypedTool<Capabilities[CapabilityOf<D>]> : McpMeshTool;
type TypedTool<Entry> = Entry extends { args: infer Args; result: infer Result }
  ? McpMeshTool<Args, Result>
  : Entry extends { args: infer Args }
    ? McpMeshTool<Args>
    : McpMeshTool;

/** What tools, resources and prompts have in common. The call options here are defaults for callers. */
export interface OfferingDefinition<Dependencies extends readonly Dependency[]> extends CallPolicy {
  name: string;
  description?: string;
  /** The name that dependencies ask for. A tool's own name by default; a resource or prompt has none by default. */
  capability?: string;
  /** Default `"1.0.0"`. */
  version?: string;
  tags?: readonly string[];
  dependencies?: Dependencies;
  /** Call options for the dependencies: a list by position, or an object by capability. */
  dependencyKwargs?: readonly (CallPolicy | null | undefined)[] | Record<string, CallPolicy>;
  /** Running it twice does no harm, so a call whose answer was lost may be repeated. */
  idempotent?: boolean;
  /** Who may call it: `"planner"` in our own entity, `"partner-corp/billing"`, or `"partner-corp/*"`. Needs TLS. */
  allow?: readonly string[];
  /** Callers need a verified certificate, or a bearer token that the agent's `authenticate` hook accepts. */
  authRequired?: boolean;
  /** Free-form data that the registry hands to consumers. */
  kwargs?: JsonObject;
}

export interface ToolDefinition<
  Args = JsonObject,
  Dependencies extends readonly Dependency[] = readonly Dependency[],
  Peer extends A2AConfig | undefined = undefined,
> extends OfferingDefinition<Dependencies> {
  parameters?: Schema<Args>;
  /** The result is checked against it and also sent as structured content. */
  outputSchema?: Schema;
  /** MCP's hints for clients, such as `readOnlyHint`. */
  annotations?: JsonObject;
  /** An A2A agent outside the mesh. Its client follows the dependencies in `execute`. */
  a2aConfig?: Peer;
  /** Returns any JSON value or `mesh.content(…)`. An async generator streams what it yields. */
  execute(
    args: Args,
    ...dependencies: [...Injected<Dependencies>, ...(Peer extends A2AConfig ? [A2AClient] : [])]
  ): unknown;
}

/** The variables of a URI template: `{ city: string }` for `"weather://{city}"`. */
export type UriVariables<Uri extends string> = string extends Uri
  ? Record<string, string>
  : Record<VariableNames<Uri>, string>;

type VariableNames<Uri> = Uri extends `${string}{${infer List}}${infer Rest}`
  ? Names<List> | VariableNames<Rest>
  : never;
type Names<List> = List extends `${"+" | "#" | "." | "/" | "?" | "&"}${infer Bare}`
  ? Names<Bare>
  : List extends `${infer First},${infer Others}`
    ? Names<First> | Names<Others>
    : List extends `${infer Name}*`
      ? Name
      : List & string;

/** Suggests values for an argument from what has been typed of it. */
export type Completers = Record<string, (typed: string) => readonly string[] | Promise<readonly string[]>>;

export interface ResourceDefinition<
  Uri extends string = string,
  Dependencies extends readonly Dependency[] = readonly Dependency[],
> extends OfferingDefinition<Dependencies> {
  /** A URI, or a URI template such as `"weather://{city}/today"`. */
  uri: Uri;
  mimeType?: string;
  complete?: Completers;
  /** Returns text, bytes, or a value to send as JSON. Undefined means that there is no such resource. */
  execute(variables: UriVariables<Uri>, ...dependencies: Injected<Dependencies>): unknown;
}

export interface PromptMessage {
  role: "user" | "assistant";
  content: string | ContentItem;
}

type PromptValue = string | readonly PromptMessage[];

export interface PromptDefinition<Args = JsonObject, Dependencies extends readonly Dependency[] = readonly Dependency[]>
  extends OfferingDefinition<Dependencies> {
  /** MCP clients send a prompt's arguments as strings. */
  parameters?: Schema<Args>;
  complete?: Completers;
  /** Returns the text of one user message, or a list of messages. */
  execute(args: Args, ...dependencies: Injected<Dependencies>): PromptValue | Promise<PromptValue>;
}
