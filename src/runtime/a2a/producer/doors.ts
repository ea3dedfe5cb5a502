import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { readBody, sendJson } from "../../../net/server.js";

import { frame, frameResponse, writeFrames } from "../../routes/event-stream.js";
import { type HonoContext, honoJson } from "../../routes/hono.js";
import type { Route } from "../../routes/route.js";
import type { Skill } from "./mount.js";
import { type Answer, type Incoming, Producer } from "./producer.js";

type ExpressRequest = IncomingMessage & { body?: unknown; protocol?: string; originalUrl?: string };

/** Carries requests between a web framework and the producer. */
export class Doors {
  readonly #producer: Producer;

  constructor(skill: Skill, route: Route) {
    this.#producer = new Producer(skill, route);
  }

  async express(which: "card" | "rpc", request: ExpressRequest, response: ServerResponse): Promise<void> {
    const gone = new AbortController();
    response.once("close", () => gone.abort());
    const { headers, protocol = "http", originalUrl = "" } = request;
    const answer = await this.#producer[which]({
      headers,
      url: `${protocol}://${headers.host}${originalUrl}`,
      signal: gone.signal,
      async body(maxBytes) {
        // The app's own middleware may have read the body, as JSON or as it came.
        const body = request.readableEnded ? (request.body ?? "") : await readBody(request, maxBytes);
        if (body === undefined) return undefined;
        return typeof body === "string" || Buffer.isBuffer(body) ? body.toString() : { parsed: body };
      },
    });
    if ("events" in answer) await writeFrames(response, framesOf(answer));
    else sendJson(response, answer.status, answer.body, answer.headers);
  }

  async hono(which: "card" | "rpc", context: HonoContext): Promise<Response> {
    const { raw } = context.req;
    const body: Incoming["body"] = async (maxBytes) => {
      if (raw.bodyUsed) return context.req.text();
      const chunks: Uint8Array[] = [];
      let size = 0;
      for await (const chunk of raw.body ?? []) {
        size += chunk.length;
        // The rest is read and dropped: a client that is cut off while it writes never sees the answer.
        if (size <= maxBytes) chunks.push(chunk);
      }
      return size > maxBytes ? undefined : Buffer.concat(chunks).toString();
    };
    const headers: IncomingHttpHeaders = Object.fromEntries(raw.headers);
    const answer = await this.#producer[which]({ headers, url: raw.url, signal: raw.signal, body });
    if ("events" in answer) return frameResponse(context, framesOf(answer));
    return honoJson(context, answer.status, answer.body, answer.headers);
  }
}

async function* framesOf({ events }: Extract<Answer, { events: unknown }>): AsyncGenerator<string> {
  for await (const event of events) yield frame(event);
}
