// An agent's `/media`: it gives out the files that the agent made, and takes those that a caller attaches.
import type { IncomingMessage, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { isDeepStrictEqual } from "node:util";
import { bodyTooLarge, errorBody, pathOf, sendJson } from "../../net/server.js";
import { callError, Refusal, statusOf } from "../../protocol/call-errors.js";
import { codeOf, MeshError, messageOf } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { takesMedia } from "../../protocol/media-types.js";
import type { Caller } from "../context.js";
import type { Host } from "../host.js";
import type { Client } from "../request.js";
import { Attachments } from "./attachments.js";
import type { FileRecord } from "./backend.js";
import { keyIn, shownName } from "./keys.js";
import type { Member } from "./member.js";
import { refuseExpired, storeFor } from "./stores.js";
import { lengthOf, UNREAD_MS } from "./transfer.js";

const NO_SUCH_FILE = "There is no such file.";
const routes = new WeakMap<Member, MediaRoute>();

export function serveMedia(
  member: Member,
  request: IncomingMessage,
  response: ServerResponse,
  client: Client,
): Promise<void> {
  const route = routes.get(member) ?? new MediaRoute(member);
  routes.set(member, route);
  return route.serve(request, response, client);
}

class MediaRoute {
  readonly #member: Member;
  readonly #attachments = new Attachments();
  #transfers = 0;

  constructor(member: Member) {
    this.#member = member;
  }

  async serve(request: IncomingMessage, response: ServerResponse, client: Client): Promise<void> {
    const path = pathOf(request).slice("/media/".length);
    this.#transfers++;
    response.setTimeout(UNREAD_MS, () => response.destroy());
    try {
      if (this.#transfers > LIMITS.mediaTransfers) {
        throw callError("OVERLOADED", `${LIMITS.mediaTransfers} files are being sent already.`);
      }
      if (request.method === "POST" && path === "") {
        await this.#take(request, response, client);
      } else if (request.method === "GET") {
        await this.#give(path, request, response, client);
      } else {
        throw callError("NOT_FOUND", "There is no such route.");
      }
    } catch (error) {
      this.#fail(response, error);
    } finally {
      this.#transfers--;
    }
  }

  async #give(path: string, request: IncomingMessage, response: ServerResponse, client: Client): Promise<void> {
    const { host, variables } = this.#member;
    const key = keyIn(path);
    // Agents that share a store must not give out each other's files, whose rules they do not know.
    if (key?.path !== path || key.maker?.name !== host.config.name) {
      throw callError("NOT_FOUND", NO_SUCH_FILE);
    }
    refuseExpired(path);
    const file = await storeFor(variables).backend.read(path);
    try {
      if (!file?.record || file.record.namespace !== host.config.namespace) {
        throw callError("NOT_FOUND", NO_SUCH_FILE);
      }
      checkReader(host, file.record, client.caller);
      const asker = host.inbound.access.askerIn(request.headers);
      if (asker) {
        checkReader(host, file.record, asker);
      }
      response.writeHead(200, {
        "content-type": file.mimeType,
        "content-length": file.size,
        // A browser must not run a file as a page of this agent.
        "content-disposition": dispositionOf(file.record),
        "x-content-type-options": "nosniff",
        "cache-control": "no-store",
      });
      await pipeline(file.stream, response);
    } finally {
      file?.stream.destroy();
    }
  }

  /** Only a tool that declares a media parameter takes files, so that other agents' disks stay closed to callers. */
  async #take(request: IncomingMessage, response: ServerResponse, client: Client): Promise<void> {
    const { host, variables } = this.#member;
    const query = new URL(request.url ?? "", "http://agent").searchParams;
    const wanted = query.get("tool");
    const offering = host.find(wanted ?? "") ?? host.offerings.find(({ capability }) => capability === wanted);
    if (offering?.kind !== "tool" || !takesMedia((await offering.schemas()).input)) {
      throw callError("NOT_FOUND", "There is no such tool with a media parameter.");
    }
    checkReader(host, { tool: offering.name }, client.caller);
    const size = lengthOf(request.headers);
    if (size === undefined || size > host.config.maxBodyBytes) {
      throw callError("TOO_LARGE", size ? bodyTooLarge(host.config.maxBodyBytes) : "The file's length must be given.");
    }
    const store = storeFor(variables);
    const release = this.#attachments.reserve(size, store.settings.ttlMs);
    // If the store gives up, the connection must stay open for the answer.
    const data = request.iterator({ destroyOnReturn: false });
    const file = { data, filename: query.get("name") ?? "", mimeType: request.headers["content-type"] };
    try {
      sendJson(response, 201, await store.put({ ...file, host, tool: offering.name }));
    } catch (error) {
      release();
      request.resume();
      throw error;
    }
  }

  #fail(response: ServerResponse, error: unknown): void {
    const { log } = this.#member.host;
    if (response.headersSent || response.destroyed) {
      response.destroy();
      return;
    }
    const isCallers = ["NOT_FOUND", "TOO_LARGE", "OVERLOADED", "INVALID_INPUT"].includes(String(codeOf(error)));
    if (error instanceof Refusal || (isCallers && error instanceof MeshError)) {
      sendJson(response, error.code === "INVALID_INPUT" ? 400 : statusOf(error), errorBody(error.message));
      return;
    }
    // The reason names our folders or our bucket.
    log.error(`Cannot serve media: ${messageOf(error)}`);
    sendJson(response, 500, errorBody("The media store failed. The agent's log says why."));
  }
}

/** The name is written as RFC 8187 says, which escapes four characters more than `encodeURIComponent` does. */
function dispositionOf({ filename }: FileRecord): string {
  const escaped = (sign: string): string => `%${sign.charCodeAt(0).toString(16)}`;
  const name = encodeURIComponent(shownName(filename) ?? "").replace(/['()*]/g, escaped);
  return name ? `attachment; filename*=UTF-8''${name}` : "attachment";
}

/** Applies the tool's rules as they are now. */
function checkReader(host: Host, { tool, restricted }: Partial<FileRecord>, caller: Caller | undefined): void {
  if (tool === undefined || isReplica(host, caller)) {
    return;
  }
  const definition = host.find(tool)?.definition;
  const ifGone = restricted ? `${tool}, whose rules say who may read this file, is gone.` : undefined;
  const denial = definition ? host.inbound.access.denial(definition, caller) : ifGone;
  if (denial) {
    throw new Refusal("ACCESS_DENIED", "access denied", denial);
  }
}

/** An agent's own calls are not checked either, and a caller may hand a link back to any of its replicas. */
function isReplica({ inbound: { access } }: Host, caller: Caller | undefined): boolean {
  const identity = access.tls?.identity;
  return identity !== undefined && isDeepStrictEqual(caller, access.callerOf(identity));
}
