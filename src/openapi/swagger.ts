// Swagger 2 says the same things as OpenAPI 3 in other words. These functions reword it.
import type { JsonObject } from "../protocol/json.js";
import { type Description, listOf, objectOf, textOf } from "./description.js";
import { essenceOf } from "./responses.js";

const FORM = "application/x-www-form-urlencoded";
const MULTIPART = "multipart/form-data";
const DELIMITED = new Map([
  ["ssv", "spaceDelimited"],
  ["tsv", "tabDelimited"],
  ["pipes", "pipeDelimited"],
]);

/** An operation's `parameters`, `requestBody`, `responses` and `servers`. `parameters` include those of its path. */
export function upgradeOperation(written: JsonObject, parameters: JsonObject[], description: Description): JsonObject {
  const { root, follow } = description;
  const typesIn = (key: string): string[] => listOf(written[key] ?? root[key]).flatMap((type) => textOf(type) ?? []);
  const responses = Object.entries(objectOf(written.responses)).map(([status, response]) => {
    const { schema } = status.startsWith("2") ? follow(response) : {};
    return [status, { content: schema ? contentOf(typesIn("produces"), { schema }) : {} }];
  });
  return {
    ...written,
    parameters: parameters.filter((each) => each.in !== "body" && each.in !== "formData").map(upgradeParameter),
    requestBody: bodyOf(parameters, typesIn("consumes")),
    responses: Object.fromEntries(responses),
    servers: [{ url: serverOf(written, description) }],
  };
}

export function upgradeSecurityScheme(scheme: JsonObject): JsonObject {
  if (scheme.type === "basic") {
    return { type: "http", scheme: "basic" };
  }
  return scheme.flow === "application" ? { ...scheme, flows: { clientCredentials: scheme } } : scheme;
}

function contentOf(types: string[], media: JsonObject): JsonObject {
  return Object.fromEntries((types.length > 0 ? types : ["application/json"]).map((type) => [type, media]));
}

function upgradeParameter(parameter: JsonObject): JsonObject {
  const { name, in: place, required, description, collectionFormat, allowEmptyValue: _, schema, ...own } = parameter;
  const style = DELIMITED.get(String(collectionFormat));
  return {
    name,
    in: place,
    required,
    description,
    style,
    explode: collectionFormat === "multi",
    schema: schema ?? own,
  };
}

function bodyOf(parameters: JsonObject[], consumes: string[]): JsonObject | undefined {
  const body = parameters.find((each) => each.in === "body");
  if (body) {
    const { required, description, schema } = body;
    return { required, description, content: contentOf(consumes, { schema }) };
  }
  const fields = parameters.filter((each) => each.in === "formData").map(upgradeParameter);
  if (fields.length === 0) {
    return undefined;
  }
  const types = consumes.map(essenceOf);
  const hasFile = fields.some(({ schema }) => objectOf(schema).type === "file");
  const type = hasFile || (types.includes(MULTIPART) && !types.includes(FORM)) ? MULTIPART : FORM;
  const byName = (valueFor: (field: JsonObject) => unknown): JsonObject =>
    Object.fromEntries(fields.map((field) => [field.name, valueFor(field)]));
  const required = fields.filter((field) => field.required === true).map(({ name }) => name);
  const properties = byName(({ schema, description }) => ({ description, ...objectOf(schema) }));
  const encoding = byName(({ style, explode }) => ({ style, explode }));
  const media = { schema: { type: "object", properties, required }, encoding };
  return { required: required.length > 0, content: { [type]: media } };
}

/** What the description leaves out is as where it was fetched from. */
function serverOf(written: JsonObject, { root, url }: Description): string {
  const schemes = listOf(written.schemes ?? root.schemes);
  const fetchedOver = url.protocol === "file:" ? "https" : url.protocol.slice(0, -1);
  const scheme = ["https", "http"].find((each) => schemes.includes(each)) ?? fetchedOver;
  const path = (textOf(root.basePath) ?? "").replace(/^\/*/, "/");
  const host = textOf(root.host);
  return host ? `${scheme}://${host}${path}` : path;
}
