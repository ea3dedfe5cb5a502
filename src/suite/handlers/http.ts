import { HttpClient } from "../../net/client.js";
import { messageOf } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { failed, type Handler, type Outcome, type StepContext } from "./handler.js";

interface Request {
  url: string;
  method?: string;
  headers?: Record<string, string>;
  body?: unknown;
}

export const http: Handler<Request> = {
  keys: {
    url: "text",
    method: ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"],
    headers: "map",
    body: "data",
  },
  needs: () => ["url"],
  timeout: () => 30,
  run: send,
};

/** A status below 400 passes. Text is sent as it is, and any other body as JSON. */
export async function send(request: Request, { scope, signal }: StepContext): Promise<Outcome> {
  const { url, method = "GET", body } = request;
  const target = URL.canParse(url) ? new URL(url) : undefined;
  if (!target || !/^https?:$/.test(target.protocol)) {
    return failed(`"${url}" is not an http or https URL`);
  }
  const isText = body === undefined || typeof body === "string";
  const given = Object.entries(request.headers ?? {}).map(([name, value]) => [name.toLowerCase(), value]);
  const headers = { ...(!isText && { "content-type": "application/json" }), ...Object.fromEntries(given) };
  const client = new HttpClient({ env: scope.env });
  try {
    const { status, text } = await client.request(
      { origin: target.origin },
      { method, path: target.pathname + target.search, headers, body: isText ? body : JSON.stringify(body) },
      { timeoutMs: LIMITS.seconds * 1000, maxBytes: LIMITS.bodyBytes, signal },
    );
    const answer = { status, stdout: text, stderr: "" };
    return status < 400 ? { ...answer, exit_code: 0 } : { ...answer, exit_code: 1, error: `HTTP status ${status}` };
  } catch (error) {
    return failed(`no answer from ${target.origin}: ${messageOf(error)}`);
  } finally {
    client.close();
  }
}
