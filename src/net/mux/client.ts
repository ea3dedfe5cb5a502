import { AsyncResource } from "node:async_hooks";
import type { Socket } from "node:net";
import { backoff } from "../../protocol/durations.js";
import { messageOf } from "../../protocol/errors.js";
import type { JsonObject } from "../../protocol/json.js";
import type { ClientTls, Peer } from "../client.js";
import { CallFailure, type CallTransport, type PendingCall, type ToolCallRequest } from "../pending-call.js";
import { CallerConnection } from "./caller-connection.js";
import { ConnectTimeout, dial, upgrade } from "./dial.js";
import { OutgoingCall } from "./outgoing-call.js";

/** Calls wait this long for a peer to agree to the upgrade, and then go over HTTP. */
const PATIENCE_MS = 500;
const ASK_AGAIN = { firstMs: 5000, maxMs: 300_000 };

/** The multiplexed connections of one agent to others. */
export class MuxClient {
  readonly tls: ClientTls | undefined;
  /** A connection outlives the call that opens it, and must not keep that call's context. */
  readonly scope = new AsyncResource("MuxClient");
  readonly #sockets = new Map<Socket, { peer: Peer; connection?: CallerConnection }>();
  #closed = false;

  constructor(tls: ClientTls | undefined) {
    this.tls = tls;
    // New calls go out with the new certificate while those under way finish, unless their peer is now revoked.
    tls?.onChange(() => {
      for (const [socket, { peer, connection }] of this.#sockets) {
        if (connection && this.#allows(peer)) {
          connection.retire();
        } else {
          socket.destroy();
        }
      }
    });
  }

  /** A transport to a peer. It connects at its first call, and falls back to `http` if the peer does not multiplex. */
  transportTo(peer: Peer, http: CallTransport): CallTransport {
    return new Link(this, peer, http);
  }

  /** Notes a connection, so that a change of trust or `close` reaches it. */
  track(socket: Socket, peer: Peer, connection?: CallerConnection): void {
    this.#sockets.set(socket, { peer, connection });
    socket.once("close", () => this.#sockets.delete(socket));
    if (this.#closed || !this.#allows(peer)) {
      socket.destroy();
    }
  }

  /** Cuts every connection, calls under way included. */
  close(): void {
    this.#closed = true;
    for (const socket of this.#sockets.keys()) {
      socket.destroy();
    }
  }

  #allows({ expect }: Peer): boolean {
    return typeof expect !== "object" || (this.tls?.trusts(expect) ?? true);
  }
}

/** The way to one peer: its connection while it has one, and HTTP for a while after it has refused one. */
class Link implements CallTransport {
  readonly #client: MuxClient;
  readonly #peer: Peer;
  readonly #http: CallTransport;
  #connection: CallerConnection | undefined;
  /** The calls that wait for a connection, while one is being made. */
  #waiting: OutgoingCall[] | undefined;
  #httpUntil = 0;
  #refusals = 0;

  constructor(client: MuxClient, peer: Peer, http: CallTransport) {
    this.#client = client;
    this.#peer = peer;
    this.#http = http;
  }

  call(request: ToolCallRequest): PendingCall {
    const connection = this.#connection?.takesCalls && !this.#connection.isSuspect ? this.#connection : undefined;
    const isPlain = !request.isMethod && request.fields === undefined;
    if (!isPlain || (!connection && performance.now() < this.#httpUntil)) {
      return this.#http.call(request);
    }
    const call = new OutgoingCall(request);
    if (connection) {
      connection.send(call);
    } else if (this.#waiting) {
      this.#waiting.push(call);
    } else {
      this.#waiting = [call];
      this.#client.scope.runInAsyncScope(() => void this.#connect());
    }
    return call;
  }

  answer(response: JsonObject): Promise<void> {
    return this.#http.answer(response);
  }

  async #connect(): Promise<void> {
    const client = this.#client;
    const peer = this.#peer;
    const url = new URL(peer.origin);
    let socket: Socket;
    try {
      socket = await dial(url, client.tls?.clientOptions(peer));
    } catch (cause) {
      return this.#onUnreached(cause);
    }

    client.track(socket, peer);
    const impatience = setTimeout(() => this.#fallBack(), PATIENCE_MS);
    const isUpgraded = await upgrade(socket, url);
    clearTimeout(impatience);
    if (!isUpgraded || socket.destroyed) {
      return this.#fallBack();
    }
    const connection = new CallerConnection(socket, this.#http);
    client.track(socket, peer, connection);
    this.#connection?.retire();
    this.#connection = connection;
    this.#httpUntil = 0;
    this.#refusals = 0;
    for (const call of this.#takeWaiting()) {
      connection.send(call);
    }
  }

  #onUnreached(cause: unknown): void {
    // A provider that is busy cannot shake hands, but will read from the connection that it has.
    const suspect = cause instanceof ConnectTimeout && this.#connection?.takesCalls ? this.#connection : undefined;
    for (const call of this.#takeWaiting()) {
      if (suspect) {
        suspect.send(call);
      } else {
        call.fail(new CallFailure("unreached", messageOf(cause), { cause }));
      }
    }
  }

  #fallBack(): void {
    this.#httpUntil = performance.now() + backoff(this.#refusals++, ASK_AGAIN.firstMs, ASK_AGAIN.maxMs);
    for (const call of this.#takeWaiting()) {
      call.moveTo(this.#http);
    }
  }

  #takeWaiting(): OutgoingCall[] {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    return waiting.filter((call) => !call.isOver);
  }
}
