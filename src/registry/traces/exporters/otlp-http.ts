import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { HttpClient } from "../../../net/client.js";
import { plainConnector } from "../../../net/plain.js";
import { retryAfterIn } from "../../../net/retry-after.js";
import { isObject, tryParseJson } from "../../../protocol/json.js";
import type { OtlpConfig } from "../otlp-config.js";
import { decodeRejected, encodeRequest } from "./otlp-protobuf.js";
import { type CollectorTls, MAX_ANSWER_BYTES, type OtlpTransport } from "./otlp-transport.js";

/** OTLP allows a retry after these statuses, and after no other. */
const RETRYABLE = [429, 502, 503, 504];

export function httpTransport(config: OtlpConfig, tls: CollectorTls): OtlpTransport {
  // Not the registry's client, because a collector is outside the mesh and its TLS.
  const http = new HttpClient({
    env: config.env,
    connector: (origin, options, env) => plainConnector(origin, { ...options, ...tls }, env),
  });
  const { origin, pathname, search } = new URL(config.url);
  const isJson = config.protocol === "http/json";
  const headers = {
    ...config.headers,
    "content-type": isJson ? "application/json" : "application/x-protobuf",
    ...(config.gzip && { "content-encoding": "gzip" }),
  };
  const limits = { timeoutMs: config.timeoutMs, maxBytes: MAX_ANSWER_BYTES };

  return {
    async send(request) {
      const encoded = isJson ? JSON.stringify(request) : encodeRequest(request);
      const body = config.gzip ? await promisify(gzip)(encoded) : encoded;
      const answer = await http.request({ origin }, { method: "POST", path: pathname + search, headers, body }, limits);
      if (answer.status < 300) {
        return { rejectedSpans: isJson ? rejectedInJson(answer.body.toString()) : decodeRejected(answer.body) };
      }
      const askedSeconds = retryAfterIn({ "retry-after": answer.headers["retry-after"] });
      return {
        problem: `answered HTTP ${answer.status}${answer.status === 404 ? notFoundHint(pathname) : ""}`,
        retryable: RETRYABLE.includes(answer.status),
        retryAfterMs: askedSeconds && askedSeconds * 1000,
      };
    },
    close: () => http.close(),
  };
}

function notFoundHint(path: string): string {
  const isDoubled = path.endsWith("/v1/traces/v1/traces");
  return isDoubled ? ". Leave /v1/traces out of OTEL_EXPORTER_OTLP_ENDPOINT, since it is added." : "";
}

function rejectedInJson(text: string): number {
  const body = tryParseJson(text);
  const rejected = isObject(body) && isObject(body.partialSuccess) ? Number(body.partialSuccess.rejectedSpans) : 0;
  return rejected > 0 ? Math.floor(rejected) : 0;
}
