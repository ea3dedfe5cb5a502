// Signed requests to one bucket.

import { createHash } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { AwsV4Signer } from "aws4fetch";
import { HttpClient, type HttpRequest, type HttpResponse, type Peer } from "../../net/client.js";
import { callError } from "../../protocol/call-errors.js";
import { MeshError, messageOf } from "../../protocol/errors.js";
import type { HeaderMap } from "../../protocol/headers.js";
import type { Env } from "../../system/env.js";
import type { StoreSettings } from "./config.js";
import { readErrorBody, requestStream, type StreamedResponse } from "./transfer.js";

const LIMITS = { timeoutMs: 120_000, maxBytes: 4 * 1024 * 1024 };
const RETRY_PAUSES_MS = [100, 500];

interface S3Request {
  method: string;
  /** Empty for the bucket itself. */
  key: string;
  query?: Record<string, string>;
  headers?: HeaderMap;
  body?: string | Buffer;
}

export class S3Client {
  readonly #env: Env;
  readonly #http: HttpClient;
  readonly #bucket: string;
  readonly #region: string;
  /** The bucket's URL, without a slash at the end. */
  readonly #base: string;
  readonly #peer: Peer;

  constructor({ bucket, endpoint }: StoreSettings, env: Env) {
    const region = env.AWS_REGION || env.AWS_DEFAULT_REGION || "us-east-1";
    if (!/^\w[\w.-]*$/.test(bucket) || !/^[\w-]+$/.test(region)) {
      throw new MeshError(`"${bucket}" in "${region}" is not the name of a bucket in a region.`, {
        code: "INVALID_CONFIG",
        hint: "Check MCP_MESH_MEDIA_STORAGE_BUCKET and AWS_REGION.",
      });
    }
    this.#env = env;
    this.#http = new HttpClient({ env });
    this.#bucket = bucket;
    this.#region = region;
    this.#base = endpoint ? `${endpoint}/${bucket}` : bucketOnAws(bucket, region);
    this.#peer = { origin: new URL(this.#base).origin };
  }

  /** Throws unless it succeeds, or has the status `accepted`. */
  async send(request: S3Request, accepted?: number): Promise<HttpResponse> {
    const response = await this.#repeat(request, (signed) => this.#http.request(this.#peer, signed, LIMITS));
    // The request that completes an upload can fail after its status has been sent.
    const hasFailed = response.status >= 300 || response.text.includes("<Error>");
    if (hasFailed && response.status !== accepted) {
      throw this.#failure(response.status, response.text);
    }
    return response;
  }

  /** Undefined if the bucket has no such object. */
  async get(key: string): Promise<StreamedResponse | undefined> {
    const response = await this.#repeat({ method: "GET", key }, async (signed) => {
      const answer = await requestStream(this.#http, this.#peer, signed);
      return { ...answer, text: answer.status === 200 ? "" : await readErrorBody(answer.stream) };
    });
    if (response.status === 200) {
      return response;
    }
    if (response.status === 404 && !response.text.includes("NoSuchBucket")) {
      return undefined;
    }
    throw this.#failure(response.status, response.text);
  }

  /** S3 expects its clients to try again after a server error or a broken connection. */
  async #repeat<Answer extends { status: number }>(
    request: S3Request,
    send: (signed: HttpRequest) => Promise<Answer>,
  ): Promise<Answer> {
    const signed = await this.#sign(request);
    for (const pause of RETRY_PAUSES_MS) {
      const answer = await send(signed).catch(() => undefined);
      if (answer && answer.status < 500) {
        return answer;
      }
      await setTimeout(pause);
    }
    return send(signed).catch((error) => {
      throw callError("UNAVAILABLE", `Cannot reach the media store at ${this.#peer.origin}: ${messageOf(error)}.`);
    });
  }

  async #sign({ method, key, query = {}, headers, body = "" }: S3Request): Promise<HttpRequest> {
    const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey, AWS_SESSION_TOKEN } = this.#env;
    if (!accessKeyId || !secretAccessKey) {
      throw new MeshError("The S3 media store has no credentials.", {
        code: "INVALID_CONFIG",
        hint: "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Profiles and instance roles are not read.",
      });
    }
    const search = Object.entries(query).map(([name, value]) => `${name}=${encode(value)}`);
    const url = new URL(key ? `${this.#base}/${key.split("/").map(encode).join("/")}` : this.#base);
    url.search = search.join("&");
    const signer = new AwsV4Signer({
      method,
      url: url.href,
      headers: { ...headers, "x-amz-content-sha256": createHash("sha256").update(body).digest("hex") },
      accessKeyId,
      secretAccessKey,
      sessionToken: AWS_SESSION_TOKEN || undefined,
      service: "s3",
      region: this.#region,
    });
    const signed = Object.fromEntries((await signer.sign()).headers);
    return { method, path: url.pathname + url.search, headers: signed, body: body.length > 0 ? body : undefined };
  }

  #failure(status: number, body: string): MeshError {
    // The rest of the body may repeat the request, with its session token.
    const [code = `HTTP ${status}`] = textsOf("Code", body);
    const message = `The bucket ${this.#bucket} at ${this.#peer.origin} answered ${code}.`;
    const hint = "Check MCP_MESH_MEDIA_STORAGE_BUCKET, AWS_REGION and the credentials.";
    return callError(status === 403 ? "ACCESS_DENIED" : "UNAVAILABLE", message, { hint });
  }
}

/** The text of each element of this name. That is all we need of S3's XML. */
export function textsOf(element: string, xml: string): string[] {
  return [...xml.matchAll(new RegExp(`<${element}>([^<]*)</${element}>`, "g"))].map(([, content = ""]) => content);
}

function bucketOnAws(bucket: string, region: string): string {
  const host = `s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  // AWS's certificate does not cover a name with dots.
  return bucket.includes(".") ? `https://${host}/${bucket}` : `https://${bucket}.${host}`;
}

/** As RFC 3986 has it, which is the form that is signed. */
function encode(text: string): string {
  const wellFormed = Buffer.from(text).toString();
  return encodeURIComponent(wellFormed).replace(
    /[!'()*]/g,
    (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}
