// Plain HTTP, as the adapter needs it for descriptions, tokens and calls alike.
import { promisify } from "node:util";
import { brotliDecompress, unzip } from "node:zlib";
import type { HttpResponse } from "../net/client.js";

export const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

/** Where a response sends its client, if it does. */
export function redirectOf({ status, headers: { location } }: HttpResponse, from: URL): URL | undefined {
  const isRedirect = REDIRECTS.includes(status) && typeof location === "string" && URL.canParse(location, from.href);
  return isRedirect ? new URL(location, from) : undefined;
}

/** We ask for no compression, but some servers compress all the same. */
export async function bodyOf({ headers, body }: HttpResponse, maxOutputLength: number): Promise<Buffer> {
  const encoding = String(headers["content-encoding"]).toLowerCase();
  if (body.length === 0 || !["gzip", "x-gzip", "deflate", "br"].includes(encoding)) {
    return body;
  }
  const options = { maxOutputLength };
  return encoding === "br" ? promisify(brotliDecompress)(body, options) : promisify(unzip)(body, options);
}

/** A media type without its parameters. */
export function essenceOf(mediaType: string): string {
  return mediaType.replace(/;.*/s, "").trim().toLowerCase();
}

export function isJsonType(mediaType: string): boolean {
  return /[/+]json$/.test(essenceOf(mediaType));
}

export function isTextType(mediaType: string): boolean {
  return /^text\/|[/+](json|xml|(x-)?yaml|x-ndjson|javascript|graphql|x-www-form-urlencoded)$/.test(
    essenceOf(mediaType),
  );
}
