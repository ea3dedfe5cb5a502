import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { readBody, sendJson } from "../../../net/server.js";
import { limitUnread } from "../../../net/unread.js";

import { frame, frameResponse, writeFrames } from "../../web/event-stream.js";
import { type HonoContext, honoJson, nodeResponseOf } from "../../web/hono.js";
import type { WebRoute } from "../../web/route.js";
import { type Answer, type Incoming, Producer } from "./producer.js";
import type { Skill } from "./skill.js";

type ExpressRequest = IncomingMessage & { body?: unknown; protocol?: string; originalUrl?: string };

/** Carries requests between a web framework and the producer. */
export class FrameworkAdapter {
  readonly #producer: Producer;

  constructor(skill: Skill, route: WebRoute) {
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
      response,
      async body(maxBytes) {
        // The app's own middleware may have read the body, as JSON or as it came.
        const body = request.readableEnded ? (request.body ?? "") : await readBody(request, maxBytes);
        if (body === undefined) {
          return undefined;
        }
        return typeof body === "string" || Buffer.isBuffer(body) ? body.toString() : { parsed: body };
      },
    });
    if ("events" in answer) {
      await writeFrames(response, framesOf(answer));
    } else {
      sendJson(response, answer.status, answer.body, answer.headers);
      limitUnread(response);
    }
  }

  async hono(which: "card" | "rpc", context: HonoContext): Promise<Response> {
    const { raw } = context.req;
    const body: Incoming["body"] = async (maxBytes) => {
      if (raw.bodyUsed) {
        return context.req.text();
      }
      const chunks: Uint8Array[] = [];
      let size = 0;
      for await (const chunk of raw.body ?? []) {
        size += chunk.length;
        // The rest is read and dropped: a client that is cut off while it writes never sees the answer.
        if (size <= maxBytes) {
          chunks.push(chunk);
        }
      }
      return size > maxBytes ? undefined : Buffer.concat(chunks).toString();
    };
    const headers: IncomingHttpHeaders = Object.fromEntries(raw.headers);
    const answer = await this.#producer[which]({
      headers,
      url: raw.url,
      signal: raw.signal,
      response: nodeResponseOf(context),
      body,
    });
    if ("events" in answer) {
      return frameResponse(context, framesOf(answer));
    }
    return honoJson(context, answer.status, answer.body, answer.headers);
  }
}

async function* framesOf({ events }: Extract<Answer, { events: unknown }>): AsyncGenerator<string> {
  for await (const event of events) {
    yield frame(event);
  }
}
