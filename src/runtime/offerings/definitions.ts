import type { JsonObject } from "../../protocol/json.js";
import type { ContentItem } from "../../protocol/results.js";
import type { A2AClient, A2AConfig } from "../a2a/consumer/types.js";
import type { CallPolicy, DependencySpec } from "../calling/policy.js";
import type { McpMeshTool, Remote as Undeclared } from "../calling/proxy-types.js";
import type { Schema } from "./schemas.js";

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
export type ToolFor<D> =
  CapabilityOf<D> extends keyof Capabilities ? TypedTool<Capabilities[CapabilityOf<D>]> : McpMeshTool;
type TypedTool<Entry> = Entry extends { args: infer Args }
  ? McpMeshTool<Args, Declared<Entry, "result">, Declared<Entry, "structured">>
  : McpMeshTool;
type Declared<Entry, Key extends string> = Entry extends Record<Key, infer Type> ? Type : Undeclared;

export interface ReadyOptions {
  /** Seconds after which it rejects with an `UnavailableError`. Default: it waits until the agent stops. */
  timeout?: number;
  /** Ends the wait. Default: none. */
  signal?: AbortSignal;
}

/** What the proxy from `agent.dependency()` has beyond an injected one. */
export interface LiveDependency {
  /** Resolves once the dependency has a provider, which is at once if it has one now. */
  ready(options?: ReadyOptions): Promise<void>;
}

/** What tools, resources and prompts have in common. The call options here are defaults for callers. */
export interface OfferingDefinition<Dependencies extends readonly Dependency[]> extends CallPolicy {
  /** Unique within the agent. */
  name: string;
  /** For listings, MCP clients and models. Default: none. */
  description?: string;
  /** The name that dependencies ask for. Default: a tool's own name; a resource or prompt has none. */
  capability?: string;
  /** What a dependency's `version` is matched against. Default `"1.0.0"`. */
  version?: string;
  /** What a dependency's `tags` are matched against. Default: none. */
  tags?: readonly string[];
  /** What `execute` is given after its arguments, in this order. Default: none. */
  dependencies?: Dependencies;
  /** Call options for the dependencies: a list by position, or an object by capability. Default: none. */
  dependencyKwargs?: readonly (CallPolicy | null | undefined)[] | Record<string, CallPolicy>;
  /** Running it twice does no harm, so a call whose answer was lost may be repeated. Default: only for a resource. */
  idempotent?: boolean;
  /**
   * Who may call it: `"planner"` in our own entity, `"partner-corp/billing"`, `"partner-corp/*"`, or a whole SPIFFE ID.
   * A name matches the last segment of a caller's SPIFFE ID. Needs TLS.
   * Default: anyone who can connect.
   */
  allow?: readonly string[];
  /** Callers need a verified certificate, or a bearer token that the agent's `authenticate` accepts. Default false. */
  authRequired?: boolean;
  /** Free-form data that the registry hands to consumers. Default: none. */
  kwargs?: JsonObject;
}

export interface ToolDefinition<
  Args = JsonObject,
  Dependencies extends readonly Dependency[] = readonly Dependency[],
  Remote extends A2AConfig | undefined = undefined,
> extends OfferingDefinition<Dependencies> {
  /** A zod object that the arguments must pass. Default: any object. */
  parameters?: Schema<Args>;
  /** The result is checked against it and also sent as structured content. Default: none. */
  outputSchema?: Schema;
  /** MCP's hints for clients, such as `readOnlyHint`. Default: only `idempotentHint`, if `idempotent` is set. */
  annotations?: JsonObject;
  /** An A2A agent outside the mesh. Its client follows the dependencies in `execute`. Default: none. */
  a2aConfig?: Remote;
  /** Returns any JSON value or `mesh.content(…)`. An async generator streams what it yields. */
  execute(
    args: Args,
    ...dependencies: [...Injected<Dependencies>, ...(Remote extends A2AConfig ? [A2AClient] : [])]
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
  /** Default: `text/plain`, `application/octet-stream` or `application/json`, by what `execute` returns. */
  mimeType?: string;
  /** Suggests values for the template's variables, by name. Default: none. */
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
  /** MCP clients send a prompt's arguments as strings. Default: any object. */
  parameters?: Schema<Args>;
  /** Suggests values for the arguments, by name. Default: none. */
  complete?: Completers;
  /** Returns the text of one user message, or a list of messages. */
  execute(args: Args, ...dependencies: Injected<Dependencies>): PromptValue | Promise<PromptValue>;
}
