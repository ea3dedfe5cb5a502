// The tools that a description's operations become.
import { MeshError, messageOf } from "../protocol/errors.js";
import { checkDepth, type JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import type { ListedTool } from "../runtime/offerings/relay.js";
import { Credentials } from "./credentials.js";
import { type Description, listOf, textOf } from "./description.js";
import { type Endpoint, planEndpoint } from "./endpoint.js";
import { chooseOperations, isSafe, listOperations } from "./operations.js";
import type { Schema } from "./schema-keywords.js";
import { SchemaConverter } from "./schemas.js";
import type { ApiSpec } from "./spec.js";

/** A tool stands two levels down in a registration. */
const MAX_DEPTH = LIMITS.registrationDepth - 3;
/** The rest of a registration is for what each tool has beside its listing. */
const MAX_TOOLS_BYTES = LIMITS.registrationBytes * 0.85;
const MAX_DESCRIPTION_LENGTH = 4096;
const WRAP_MARK = "x-fastmcp-wrap-result";
const FILTER_HINT = "Choose fewer with --tag, --method or --operation, or with `include` in a stack file.";

export interface ApiTool {
  listed: ListedTool;
  endpoint: Endpoint;
}

type Warn = (message: string) => void;

/** An operation that cannot be used is named in a warning. A mistake in the settings is thrown. */
export function toolsOf(description: Description, spec: ApiSpec, warn: Warn): ApiTool[] {
  const all = listOperations(description, warn);
  const operations = chooseOperations(all, spec);
  if (operations.length > LIMITS.toolsPerAgent) {
    throw invalid(
      `The API has ${operations.length} operations, and an agent may offer ${LIMITS.toolsPerAgent}.`,
      FILTER_HINT,
    );
  }
  const converter = new SchemaConverter(description, "request");
  const context = {
    description,
    converter,
    credentials: new Credentials(spec, description, all),
    baseUrl: spec.baseUrl,
  };
  const answers = new SchemaConverter(description, "answer");

  const tools: ApiTool[] = [];
  for (const operation of operations) {
    try {
      const endpoint = planEndpoint(operation, context);
      const { excess } = checkDepth(endpoint.inputSchema, MAX_DEPTH - 1);
      if (excess) {
        throw new Error(`its schema ${excess}`);
      }
      tools.push({ endpoint, listed: listingOf(endpoint, outputSchemaOf(endpoint, answers, warn)) });
    } catch (error) {
      if (error instanceof MeshError) {
        throw error;
      }
      warn(`The operation "${operation.name}" is left out: ${reasonOf(error)}.`);
    }
  }
  if (tools.length === 0) {
    const isFiltered = all.length > 0 && operations.length === 0;
    throw invalid(
      isFiltered ? "No operation passes all the filters." : "The description has no operation that can be used.",
    );
  }
  fitRegistration(tools, warn);
  return tools;
}

export function wrapsResult({ listed }: ApiTool): boolean {
  return listed.outputSchema?.[WRAP_MARK] === true;
}

function listingOf({ operation, inputSchema }: Endpoint, outputSchema: JsonObject | undefined): ListedTool {
  const { name, method, path, written } = operation;
  const title = textOf(written.summary)?.trim().slice(0, LIMITS.nameLength) || undefined;
  const texts = new Set([written.deprecated === true && "Deprecated.", title, textOf(written.description)?.trim()]);
  const description = [...texts].filter(Boolean).join("\n\n") || `${method.toUpperCase()} ${path}`;
  const annotations = isSafe(method) ? { readOnlyHint: true, idempotentHint: true } : { readOnlyHint: false };
  return {
    name,
    title,
    description: description.slice(0, MAX_DESCRIPTION_LENGTH),
    inputSchema,
    outputSchema,
    annotations,
  };
}

/** MCP wants an object, so any other answer is described as `{ result }`, as our own agents do it. */
function outputSchemaOf(
  { answers, operation }: Endpoint,
  converter: SchemaConverter,
  warn: Warn,
): JsonObject | undefined {
  if (!answers) {
    return undefined;
  }
  try {
    const distinct = new Map(answers.map((answer) => [JSON.stringify(answer), converter.convert(answer)]));
    const opened = [...distinct.values()].map((schema) => converter.opened(schema));
    if (opened.some((schema) => Object.keys(schema).length === 0)) {
      return undefined;
    }
    const hasObjectType = (schema: JsonObject): boolean =>
      (schema.type ?? (schema.properties && "object")) === "object";
    const isObject = (schema: JsonObject): boolean =>
      hasObjectType(schema) || listOf(schema.allOf).some((part) => hasObjectType(converter.opened(part as Schema)));
    const result = opened.length === 1 ? opened[0] : { anyOf: opened };
    const schema = opened.every(isObject)
      ? { type: "object", ...result }
      : { type: "object", properties: { result }, required: ["result"], [WRAP_MARK]: true };
    return checkDepth(converter.standalone(schema), MAX_DEPTH - 1).value as JsonObject | undefined;
  } catch (error) {
    warn(`The operation "${operation.name}" has no output schema: ${reasonOf(error)}.`);
    return undefined;
  }
}

/** A tool works without its output schema, so the largest of those go if the registry would refuse the whole. */
function fitRegistration(tools: ApiTool[], warn: Warn): void {
  const sizeOf = (value: unknown): number => Buffer.byteLength(JSON.stringify(value) ?? "");
  let total = tools.reduce((sum, { listed }) => sum + sizeOf(listed), 0);
  if (total <= MAX_TOOLS_BYTES) {
    return;
  }
  const outputs = tools.map(({ listed }) => ({ listed, size: sizeOf(listed.outputSchema) }));
  let dropped = 0;
  for (const { listed, size } of outputs.sort((one, other) => other.size - one.size)) {
    if (total > MAX_TOOLS_BYTES && size > 0) {
      listed.outputSchema = undefined;
      total -= size;
      dropped++;
    }
  }
  if (total > MAX_TOOLS_BYTES) {
    throw invalid(`The schemas of these ${tools.length} operations are too large for one agent.`, FILTER_HINT);
  }
  warn(`${dropped} operations have no output schema, since all together are too large for one agent. ${FILTER_HINT}`);
}

function reasonOf(error: unknown): string {
  return messageOf(error).replace(/\.$/, "");
}

function invalid(message: string, hint?: string): MeshError {
  return new MeshError(message, { code: "INVALID_CONFIG", hint });
}
