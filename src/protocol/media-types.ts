// MIME types: those of file names, and the mark on a parameter that takes a file.
import { isObject, type JsonObject } from "./json.js";

export const UNKNOWN_TYPE = "application/octet-stream";
/** The keyword of JSON Schema that marks a parameter which takes a file's URI. */
export const MEDIA_KEYWORD = "x-media-type";

const TYPES = new Map(
  Object.entries({
    png: "image/png",
    jpg: "image/jpeg",
    jpeg: "image/jpeg",
    gif: "image/gif",
    webp: "image/webp",
    svg: "image/svg+xml",
    mp3: "audio/mpeg",
    wav: "audio/wav",
    ogg: "audio/ogg",
    flac: "audio/flac",
    mp4: "video/mp4",
    webm: "video/webm",
    pdf: "application/pdf",
    json: "application/json",
    xml: "application/xml",
    zip: "application/zip",
    txt: "text/plain",
    html: "text/html",
    css: "text/css",
    csv: "text/csv",
    md: "text/markdown",
  }),
);

/** The MIME type that a file's extension stands for, or `application/octet-stream`. */
export function guessMimeType(filename: string): string {
  const extension = /\.(\w+)$/.exec(filename)?.[1] ?? "";
  return TYPES.get(extension.toLowerCase()) ?? UNKNOWN_TYPE;
}

/** The name, with the type's extension after it if it has none. */
export function withExtension(name: string, mimeType: string): string {
  const essence = mimeType.split(";")[0]?.trim().toLowerCase();
  const [extension] = [...TYPES].find(([, type]) => type === essence) ?? [];
  return extension && !/\.\w+$/.test(name) ? `${name}.${extension}` : name;
}

/** MCP Mesh's mark, at the start of a description. */
const DESCRIBED_AS_MEDIA = /^\[media:([^\]]+)\]\s*/;

/**
 * Gives each media parameter of a JSON Schema its `x-media-type`, and a description that tells a model what it takes.
 * It changes the schema, and returns it. `addTool` does this by itself.
 */
export function enrichSchemaWithMediaTypes<Schema extends object>(schema: Schema): Schema {
  for (const part of subschemasOf(schema)) {
    const description = typeof part.description === "string" ? part.description : "";
    const type = part[MEDIA_KEYWORD] ?? DESCRIBED_AS_MEDIA.exec(description)?.[1];
    if (typeof type !== "string") {
      continue;
    }
    const note = `(accepts media URI: ${type})`;
    part[MEDIA_KEYWORD] = type;
    if (!description.endsWith(note)) {
      part.description = `${description.replace(DESCRIBED_AS_MEDIA, "")} ${note}`.trimStart();
    }
  }
  return schema;
}

/** Whether a JSON Schema has a media parameter, at any depth. */
export function takesMedia(schema: unknown): boolean {
  return subschemasOf(schema).some((part) => MEDIA_KEYWORD in part);
}

/** The schema itself and those inside it. Values, such as defaults, are left out. */
function subschemasOf(schema: unknown): JsonObject[] {
  if (!isObject(schema)) {
    return [];
  }
  const named = [schema.properties, schema.$defs, schema.definitions].filter(isObject).flatMap(Object.values);
  const { items, prefixItems, additionalProperties, anyOf, oneOf, allOf } = schema;
  const inner = [named, items, prefixItems, additionalProperties, anyOf, oneOf, allOf].flat();
  return [schema, ...inner.flatMap(subschemasOf)];
}
