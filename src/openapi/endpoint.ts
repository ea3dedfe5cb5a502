// An operation, worked out into a tool and into where each of the tool's arguments goes.
import { isValidHeader } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import { type BodyFormat, chooseFormat } from "./bodies.js";
import type { Credentials, Grant } from "./credentials.js";
import { type Description, listOf, objectOf, textOf } from "./description.js";
import type { Operation } from "./operations.js";
import { isJsonType } from "./responses.js";
import type { Schema } from "./schema-keywords.js";
import type { SchemaConverter } from "./schemas.js";
import { serverUrl } from "./servers.js";
import type { Style } from "./styles.js";
import { upgradeOperation } from "./swagger.js";

const PLACES = ["path", "query", "header", "cookie"] as const;
export type Place = (typeof PLACES)[number];

/** No argument may set these, whatever the description says. */
const CLOSED_HEADER =
  /^(accept(-encoding)?|authorization|connection|content-(encoding|length|type)|cookie|expect|host|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade)$/;

export interface Parameter extends Style {
  name: string;
  place: Place;
  /** The name of its argument, which differs where two parameters have one name. */
  argument: string;
  required: boolean;
  /** Its value is written as JSON, and not in a style. */
  asJson: boolean;
  schema: JsonObject;
}

export interface Body extends BodyFormat {
  required: boolean;
  /** The argument that holds the whole body. Undefined if each of its fields is an argument. */
  argument: string | undefined;
}

export interface Endpoint {
  operation: Operation;
  server: URL;
  parameters: Parameter[];
  body: Body | undefined;
  accept: string;
  grant: Grant;
  inputSchema: JsonObject;
  /** The schemas of its answers, if each successful one is JSON. */
  answers: unknown[] | undefined;
}

export interface EndpointContext {
  description: Description;
  converter: SchemaConverter;
  credentials: Credentials;
  baseUrl: string | undefined;
}

export function planEndpoint(operation: Operation, context: EndpointContext): Endpoint {
  const { description, converter, credentials, baseUrl } = context;
  const { root, follow } = description;
  const declared = declaredParameters(operation, description);
  const written = description.isSwagger
    ? upgradeOperation(operation.written, declared, description)
    : { ...operation.written, parameters: declared };
  const servers = [written.servers, operation.pathItem.servers, root.servers].map(listOf).find(({ length }) => length);
  const server = baseUrl ? new URL(baseUrl) : serverUrl(servers ?? [], description);
  const grant = credentials.grantFor(written.security ?? root.security, server);

  const parameters = readParameters(listOf(written.parameters).map(objectOf), operation.path, converter, grant);
  const body = readBody(follow(written.requestBody), parameters, converter);
  const inputSchema = converter.standalone(argumentsSchema(parameters, body));
  return { operation, server, parameters, body, grant, inputSchema, ...readAnswers(written.responses, description) };
}

/** Those of the path, and over them the operation's own. */
function declaredParameters({ pathItem, written }: Operation, { follow }: Description): JsonObject[] {
  const all = [...listOf(pathItem.parameters), ...listOf(written.parameters)].map(follow);
  const keyOf = ({ name, in: place }: JsonObject): string =>
    `${textOf(place)} ${place === "header" ? textOf(name)?.toLowerCase() : textOf(name)}`;
  return [...new Map(all.map((parameter) => [keyOf(parameter), parameter])).values()];
}

function readParameters(written: JsonObject[], path: string, converter: SchemaConverter, grant: Grant): Parameter[] {
  const variables = [...new Set([...path.matchAll(/\{([^{}]+)\}/g)].map(([, name]) => name))];
  // A variable of the path needs a value, even if the description forgets to list it.
  const inPath = variables.map(
    (name) =>
      written.find((each) => each.in === "path" && textOf(each.name) === name) ?? {
        name,
        in: "path",
        schema: { type: ["string", "number"] },
      },
  );
  const parameters = [...inPath, ...written.filter((each) => each.in !== "path")]
    .map((each) => readParameter(each, converter))
    .filter(
      ({ name, place }) => !grant.sets(place, name) && !(place === "header" && CLOSED_HEADER.test(name.toLowerCase())),
    );

  const taken = new Set<string>();
  for (const parameter of parameters) {
    while (taken.has(parameter.argument)) {
      parameter.argument = `${parameter.place}_${parameter.argument}`;
    }
    taken.add(parameter.argument);
  }
  return parameters;
}

function readParameter(written: JsonObject, converter: SchemaConverter): Parameter {
  const name = textOf(written.name);
  const place = PLACES.find((each) => each === written.in);
  if (!name || !place || (place === "header" && !isValidHeader(name, ""))) {
    throw new Error(`its parameter "${name ?? ""}" has no name or no place that HTTP allows`);
  }
  const [[mediaType, media] = []] = Object.entries(objectOf(written.content));
  const schema = asObject(converter.convert(written.schema ?? objectOf(media).schema));
  const style = textOf(written.style) ?? (place === "query" || place === "cookie" ? "form" : "simple");
  const description = textOf(written.description);
  return {
    name,
    place,
    argument: name,
    required: place === "path" || written.required === true,
    style,
    explode: (written.explode ?? style === "form") === true,
    allowReserved: place === "query" && written.allowReserved === true,
    asJson: mediaType !== undefined && isJsonType(mediaType),
    schema: description ? { ...schema, description } : schema,
  };
}

function readBody(written: JsonObject, parameters: Parameter[], converter: SchemaConverter): Body | undefined {
  const format = chooseFormat(objectOf(written.content), converter);
  if (!format) {
    return undefined;
  }
  const schema: JsonObject = {
    ...(textOf(written.description) && { description: written.description }),
    ...asObject(format.schema),
  };
  const isTaken = (name: string): boolean => parameters.some(({ argument }) => argument === name);
  const body = { ...format, schema, required: written.required === true };
  if (hasOnlyFields(schema) && !Object.keys(objectOf(schema.properties)).some(isTaken)) {
    return { ...body, argument: undefined };
  }
  let argument = "body";
  while (isTaken(argument)) {
    argument = `request_${argument}`;
  }
  return { ...body, argument };
}

/** Whether an object is all said by a list of its fields, so that they can stand among the other arguments. */
function hasOnlyFields({ properties, required, additionalProperties, ...rest }: JsonObject): boolean {
  const names = Object.keys(objectOf(properties));
  return (
    names.length > 0 &&
    !additionalProperties &&
    listOf(required).every((name) => names.includes(String(name))) &&
    Object.keys(rest).every((key) => ["type", "title", "description", "default", "deprecated"].includes(key))
  );
}

function argumentsSchema(parameters: Parameter[], body: Body | undefined): JsonObject {
  const properties = parameters.map(({ argument, schema }): [string, unknown] => [argument, schema]);
  const required: unknown[] = parameters.filter((each) => each.required).map(({ argument }) => argument);
  const schema = objectOf(body?.schema);
  if (body?.argument) {
    properties.push([body.argument, schema]);
    required.push(...(body.required ? [body.argument] : []));
  } else if (body) {
    const fields = Object.entries(objectOf(schema.properties));
    properties.push(...fields.map(([name, field]): [string, unknown] => [name, asObject(field as Schema)]));
    required.push(...(body.required ? listOf(schema.required) : []));
  }
  return {
    type: "object",
    properties: Object.fromEntries(properties),
    ...(required.length > 0 && { required }),
    additionalProperties: false,
  };
}

/** MCP takes no `true` or `false` for a property's schema. */
function asObject(schema: Schema): JsonObject {
  return schema === false ? { not: {} } : objectOf(schema);
}

function readAnswers(responses: unknown, { follow }: Description): Pick<Endpoint, "accept" | "answers"> {
  const successes = Object.entries(objectOf(responses)).filter(([status]) => status.startsWith("2"));
  let contents: [string, unknown][][];
  try {
    contents = successes.map(([, response]) => Object.entries(objectOf(follow(response).content)));
  } catch {
    // The operation can be called without knowing what it answers.
    contents = [];
  }
  const types = [...new Set(contents.flat().map(([type]) => type))].filter((type) => isValidHeader("accept", type));
  const json = types.find((type) => type === "application/json") ?? types.find(isJsonType);
  const schemas = contents.map((content) => objectOf(content.find(([type]) => type === json)?.[1]).schema);
  const isFile = (schema: unknown): boolean => objectOf(schema).type === "file" || objectOf(schema).format === "binary";
  const isAlwaysJson = schemas.length > 0 && !schemas.includes(undefined) && !schemas.some(isFile);
  return {
    accept: json ?? (types.join(", ") || "application/json, */*;q=0.8"),
    answers: isAlwaysJson ? schemas : undefined,
  };
}
