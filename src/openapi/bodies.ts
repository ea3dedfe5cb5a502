// Request bodies: which form an operation's body takes, and how a value is written in it.
import { randomUUID } from "node:crypto";
import { writeJson } from "../protocol/exact-json.js";
import { isValidHeader } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import { listOf, objectOf, textOf } from "./description.js";
import { essenceOf, isJsonType, isTextType } from "./responses.js";
import type { Schema } from "./schema-keywords.js";
import type { SchemaConverter } from "./schemas.js";
import { asItIs, invalidArguments, isRecord, joinPairs, pairsOf, type Style, scalarText } from "./styles.js";

/** In the order in which they are preferred. */
const KINDS = ["json", "form", "multipart", "text", "binary"] as const;
type Kind = (typeof KINDS)[number];

const OCTETS = "application/octet-stream";
const BYTES = { type: "string", contentEncoding: "base64" };
const FILE = {
  anyOf: [
    BYTES,
    {
      type: "object",
      properties: { data: BYTES, filename: { type: "string" }, mimeType: { type: "string" } },
      required: ["data"],
      additionalProperties: false,
    },
  ],
};

export interface BodyFormat {
  kind: Kind;
  mediaType: string;
  /** Of the value that a caller gives. */
  schema: Schema;
  /** The description's `encoding`, by field. */
  encoding: JsonObject;
  /** The fields of a multipart body that hold files. */
  files: string[];
}

export interface Payload {
  contentType: string;
  bytes: Buffer;
}

/** The best of the forms that a body may take. */
export function chooseFormat(content: JsonObject, converter: SchemaConverter): BodyFormat | undefined {
  const formats = Object.entries(content).map(([mediaType, media]) => {
    const schema = converter.convert(objectOf(media).schema);
    const kind = kindOf(mediaType, converter.opened(schema));
    return { kind, mediaType, schema, encoding: objectOf(objectOf(media).encoding), files: [] };
  });
  const rank = ({ kind, mediaType }: BodyFormat): number =>
    2 * KINDS.indexOf(kind) + Number(essenceOf(mediaType) !== "application/json");
  const [format] = formats.toSorted((one, other) => rank(one) - rank(other));
  if (!format) {
    return undefined;
  }
  const { kind, mediaType, schema } = format;
  if (mediaType.includes("*") || !isValidHeader("content-type", mediaType)) {
    format.mediaType = { json: "application/json", text: "text/plain" }[kind as string] ?? OCTETS;
  }
  if (kind === "binary") {
    return { ...format, schema: { ...BYTES, contentMediaType: format.mediaType } };
  }
  if (kind === "text") {
    const isString = converter.opened(schema).type === "string";
    return { ...format, schema: isString ? schema : { type: "string", contentMediaType: format.mediaType } };
  }
  const merged = mergedObject(schema, converter);
  if (kind === "json") {
    return { ...format, schema: merged ?? schema };
  }
  const object = { ...format, schema: { type: "object", ...(merged ?? objectOf(schema)) } };
  return kind === "multipart" ? withFiles(object, converter) : object;
}

function kindOf(mediaType: string, schema: JsonObject): Kind {
  const essence = essenceOf(mediaType);
  if (isJsonType(essence) || (essence === "*/*" && !isFileSchema(schema))) {
    return "json";
  }
  if (essence === "application/x-www-form-urlencoded") {
    return "form";
  }
  if (essence.startsWith("multipart/")) {
    return "multipart";
  }
  return isTextType(essence) ? "text" : "binary";
}

function isFileSchema({ format, contentMediaType, contentEncoding }: JsonObject): boolean {
  return format === "binary" || (contentMediaType !== undefined && contentEncoding === undefined);
}

/** An object's schema with its `allOf` worked in, if it is no more than a set of properties. */
function mergedObject(schema: Schema, converter: SchemaConverter, depth = 0): JsonObject | undefined {
  const { allOf, properties, required, type = "object", ...rest } = converter.opened(schema);
  const isNote = (key: string): boolean => ["title", "description", "default", "deprecated"].includes(key);
  const isPlain = Object.keys(rest).every((key) => isNote(key) || (key === "additionalProperties" && depth === 0));
  if (![type].flat().includes("object") || !isPlain || depth > 8) {
    return undefined;
  }
  const parts = listOf(allOf).map((part) => mergedObject(part as Schema, converter, depth + 1));
  if (parts.includes(undefined) || (!properties && !required && parts.length === 0 && depth === 0)) {
    return undefined;
  }
  const all = [...parts.map(objectOf), { properties, required }];
  const merged = new Map<string, unknown>();
  for (const [name, property] of all.flatMap((part) => Object.entries(objectOf(part.properties)))) {
    merged.set(name, merged.has(name) ? { allOf: [merged.get(name), property] } : property);
  }
  const names = [...new Set(all.flatMap((part) => listOf(part.required)))];
  return { ...rest, type: "object", properties: Object.fromEntries(merged), required: names };
}

/** JSON has no bytes, so a caller gives a file as base64. */
function withFiles(format: BodyFormat, converter: SchemaConverter): BodyFormat {
  const files: string[] = [];
  const fileIn = (schema: unknown): JsonObject | undefined => {
    const opened = converter.opened(schema as Schema);
    const [only, ...others] = listOf(opened.anyOf).filter((each) => objectOf(each).type !== "null");
    const inner = only !== undefined && others.length === 0 ? converter.opened(only as Schema) : opened;
    const description = `${textOf(opened.description) ?? "A file."} Give its bytes as base64.`;
    if (inner.items && isFileSchema(converter.opened(inner.items as Schema))) {
      return { ...inner, description, items: FILE };
    }
    return isFileSchema(inner) ? { description, ...FILE } : undefined;
  };
  const schema = objectOf(format.schema);
  const properties = Object.entries(objectOf(schema.properties)).map(([name, property]) => {
    const file = fileIn(property);
    files.push(...(file ? [name] : []));
    return [name, file ?? property];
  });
  return { ...format, files, schema: { ...schema, properties: Object.fromEntries(properties) } };
}

export function encodeBody(value: unknown, format: BodyFormat): Payload {
  const { kind, mediaType } = format;
  switch (kind) {
    case "json":
      return { contentType: mediaType, bytes: Buffer.from(writeJson(value)) };
    case "text":
      return { contentType: `${essenceOf(mediaType)}; charset=utf-8`, bytes: Buffer.from(String(value)) };
    case "binary":
      return { contentType: mediaType, bytes: decodeBase64(value, "the body") };
    case "form":
      return { contentType: mediaType, bytes: Buffer.from(encodeForm(value, format)) };
    case "multipart":
      return encodeMultipart(value, format);
  }
}

function fieldsOf(body: unknown): [string, unknown][] {
  return Object.entries(objectOf(body)).filter(([, value]) => value !== null && value !== undefined);
}

/** Undefined if the description names no style for the field. An object is then written as JSON. */
function styleOf(name: string, { encoding }: BodyFormat): Style | undefined {
  const { style, explode, allowReserved } = objectOf(encoding[name]);
  if (style === undefined && explode === undefined && allowReserved === undefined) {
    return undefined;
  }
  const named = textOf(style) ?? "form";
  return { style: named, explode: (explode ?? named === "form") === true, allowReserved: allowReserved === true };
}

function encodeForm(body: unknown, format: BodyFormat): string {
  const pairs = fieldsOf(body).flatMap(([name, value]) => {
    const style = styleOf(name, format);
    return pairsOf(
      name,
      !style && isRecord(value) ? writeJson(value) : value,
      style ?? { style: "form", explode: true },
    );
  });
  return joinPairs(pairs);
}

interface Part {
  name: string;
  bytes: Buffer;
  type?: string | undefined;
  filename?: string;
}

function encodeMultipart(body: unknown, format: BodyFormat): Payload {
  const boundary = `meshctl-${randomUUID()}`;
  const quoted = (text: string): string => `"${text.replace(/["\\\r\n]/g, encodeURIComponent)}"`;
  const parts = fieldsOf(body).flatMap(([name, value]) => partsOf(name, value, format));
  const chunks = parts.flatMap(({ name, bytes, type, filename }) => {
    const file = filename === undefined ? "" : `; filename=${quoted(filename)}`;
    const headers = [`Content-Disposition: form-data; name=${quoted(name)}${file}`];
    if (type !== undefined && !isValidHeader("content-type", type)) {
      throw invalidArguments(`the mimeType of ${name} must be one line of ASCII`);
    }
    headers.push(...(type ? [`Content-Type: ${type}`] : []));
    return [Buffer.from(`--${boundary}\r\n${headers.join("\r\n")}\r\n\r\n`), bytes, Buffer.from("\r\n")];
  });
  return {
    contentType: `${essenceOf(format.mediaType)}; boundary=${boundary}`,
    bytes: Buffer.concat([...chunks, Buffer.from(`--${boundary}--\r\n`)]),
  };
}

function partsOf(name: string, value: unknown, format: BodyFormat): Part[] {
  const types = textOf(objectOf(format.encoding[name]).contentType)?.split(",") ?? [];
  const declared = types.find((type) => !type.includes("*"))?.trim();
  const items = Array.isArray(value) ? value : [value];
  if (format.files.includes(name)) {
    return items.map((item) => {
      const { data, filename, mimeType } = isRecord(item) ? item : ({ data: item } as JsonObject);
      const type = textOf(mimeType) ?? declared ?? OCTETS;
      return { name, bytes: decodeBase64(data, name), type, filename: textOf(filename) ?? name };
    });
  }
  const style = styleOf(name, format);
  if (style) {
    return pairsOf(name, value, style, asItIs).map(([key, text]) => ({ name: key, bytes: Buffer.from(text) }));
  }
  if (declared && isJsonType(declared)) {
    return [{ name, bytes: Buffer.from(writeJson(value)), type: declared }];
  }
  return items.map((item) => {
    const type = isRecord(item) || Array.isArray(item) ? "application/json" : declared;
    return { name, bytes: Buffer.from(scalarText(item)), type };
  });
}

/** Node would pass over what is not base64, and send the rest. */
function decodeBase64(value: unknown, label: string): Buffer {
  const text = String(value)
    .replace(/\r?\n/g, "")
    .replace(/={1,2}$/, "");
  if (/^[a-z][\w+.-]*:/i.test(text)) {
    throw invalidArguments(`${label} must be base64: give the file's bytes, and not its URI`);
  }
  if (/[^\w+/-]/.test(text) || text.length % 4 === 1) {
    throw invalidArguments(`${label} must be base64`);
  }
  return Buffer.from(text, "base64");
}
