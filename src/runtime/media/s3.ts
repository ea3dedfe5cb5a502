import type { IncomingHttpHeaders } from "node:http";
import { callError } from "../../protocol/call-errors.js";
import type { HeaderMap } from "../../protocol/headers.js";
import { guessMimeType } from "../../protocol/media-types.js";
import type { Env } from "../../system/env.js";
import { type Backend, type FileRecord, parseRecord, type StoredFile } from "./backend.js";
import type { StoreSettings } from "./config.js";
import { ID_START, keyIn, spellingsOf } from "./keys.js";
import { S3Client, textsOf } from "./s3-client.js";
import { lengthOf } from "./transfer.js";

/** S3 takes no part under 5 MiB but the last. */
const PART_BYTES = 8 * 1024 * 1024;
const RECORD_HEADER = "x-amz-meta-meshctl";

/** Objects in a bucket, under one prefix. */
export class S3Backend implements Backend {
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #prefix: string;

  constructor(settings: StoreSettings, env: Env) {
    this.#client = new S3Client(settings, env);
    this.#bucket = settings.bucket;
    this.#prefix = settings.prefix;
  }

  uriOf(path: string): string {
    return `s3://${this.#bucket}/${this.#prefix}${path}`;
  }

  pathsOf(uri: string): string[] {
    const start = `s3://${this.#bucket}/`;
    if (uri.includes("://") && !uri.startsWith(start)) {
      return [];
    }
    // A URL drops dots with the segment before them, and so do some servers, which would lead out of the prefix.
    const isInside = (key: string): boolean =>
      key.startsWith(this.#prefix) && /[^/]$/.test(key) && !key.split(/[/\\]/).some((part) => /^\.\.?$/.test(part));
    const keys = spellingsOf(uri.startsWith(start) ? uri.slice(start.length) : uri);
    return keys.filter(isInside).map((key) => key.slice(this.#prefix.length));
  }

  async write(path: string, content: AsyncIterable<Uint8Array>, record: FileRecord): Promise<void> {
    const key = this.#prefix + path;
    const encoded = Buffer.from(JSON.stringify(record)).toString("base64");
    const headers = { "content-type": record.mimeType, [RECORD_HEADER]: encoded };
    const parts = inParts(content);
    const { value: first = Buffer.alloc(0) } = await parts.next();
    if (first.length < PART_BYTES) {
      await this.#client.send({ method: "PUT", key, headers, body: first });
    } else {
      await this.#writeParts(key, headers, first, parts).finally(() => parts.return(undefined));
    }
  }

  async read(path: string): Promise<StoredFile | undefined> {
    const response = await this.#client.get(this.#prefix + path);
    if (!response) {
      return undefined;
    }
    const { headers, stream } = response;
    const size = lengthOf(headers);
    if (size === undefined) {
      stream.destroy();
      throw callError("UNAVAILABLE", `The media store did not give the size of ${this.uriOf(path)}.`);
    }
    const record = recordIn(headers);
    return { stream, size, record, mimeType: record?.mimeType ?? headers["content-type"] ?? guessMimeType(path) };
  }

  async deleteExpired(): Promise<void> {
    const query: Record<string, string> = { "list-type": "2", prefix: this.#prefix + ID_START };
    for (;;) {
      const { text } = await this.#client.send({ method: "GET", key: "", query });
      // The prefix may be escaped in the XML, but our keys have no character that needs it.
      const keys = textsOf("Key", text).flatMap((key) => keyIn(key.slice(key.search(/m1-[^/]*\/[^/]*$/))) ?? []);
      const expired = keys.filter(({ expiresAt }) => expiresAt <= Date.now());
      for (const { path } of expired) {
        await this.#deleteIfRecorded(this.#prefix + path);
      }
      const [token] = textsOf("NextContinuationToken", text);
      if (!token || expired.length < keys.length || token === query["continuation-token"]) {
        return;
      }
      query["continuation-token"] = token;
    }
  }

  async check(): Promise<void> {
    await this.#client.send({ method: "HEAD", key: "" });
  }

  async #deleteIfRecorded(key: string): Promise<void> {
    const { headers } = await this.#client.send({ method: "HEAD", key }, 404);
    if (recordIn(headers)) {
      await this.#client.send({ method: "DELETE", key }, 404);
    }
  }

  async #writeParts(key: string, headers: HeaderMap, first: Buffer, others: AsyncIterable<Buffer>): Promise<void> {
    const begun = await this.#client.send({ method: "POST", key, headers, query: { uploads: "" } });
    const [uploadId = ""] = textsOf("UploadId", begun.text);
    const sent: string[] = [];
    const sendPart = async (body: Buffer): Promise<void> => {
      const partNumber = String(sent.length + 1);
      const answer = await this.#client.send({ method: "PUT", key, query: { partNumber, uploadId }, body });
      sent.push(`<Part><PartNumber>${partNumber}</PartNumber><ETag>${answer.headers.etag}</ETag></Part>`);
    };
    try {
      await sendPart(first);
      for await (const part of others) {
        await sendPart(part);
      }
      const body = `<CompleteMultipartUpload>${sent.join("")}</CompleteMultipartUpload>`;
      await this.#client.send({ method: "POST", key, query: { uploadId }, body });
    } catch (error) {
      await this.#client.send({ method: "DELETE", key, query: { uploadId } }).catch(() => {});
      throw error;
    }
  }
}

function recordIn(headers: IncomingHttpHeaders): FileRecord | undefined {
  return parseRecord(Buffer.from(String(headers[RECORD_HEADER] ?? ""), "base64").toString());
}

/** Every part but the last has the same size, which some servers insist on. */
async function* inParts(content: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer, undefined> {
  let chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of content) {
    let rest = chunk;
    while (size + rest.length >= PART_BYTES) {
      yield Buffer.concat([...chunks, rest], PART_BYTES);
      rest = rest.subarray(PART_BYTES - size);
      chunks = [];
      size = 0;
    }
    // A copy, because the source may fill the same buffer again.
    chunks.push(Buffer.from(rest));
    size += rest.length;
  }
  if (size > 0) {
    yield Buffer.concat(chunks);
  }
}
