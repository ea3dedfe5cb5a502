import type { X509Certificate } from "node:crypto";
import type { RequestListener, Server, ServerOptions } from "node:http";
import { createServer } from "node:https";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { validityProblem } from "../net/validity.js";
import type { Identity } from "../protocol/identity.js";
import { expiryOf } from "./certificates.js";
import type { MeshTls } from "./mesh-tls.js";
import { chainOf } from "./trust.js";

/** Who is at the other end of a connection: someone known, nobody (no certificate), or someone refused. */
export type TlsClient = Identity | undefined | { refusal: string };

interface Connection {
  chain: X509Certificate[];
  client: TlsClient;
  /** Who it was when it was let in. */
  admitted: Identity | undefined;
  expires: number;
}

const HANDSHAKE_TIMEOUT_MS = 10_000;

/**
 * The server's side of mutual TLS. The handshake lets everyone in, so that probes need no certificate and a refusal
 * can give its reason. Each request must therefore ask `client`.
 */
export class TlsAcceptor {
  readonly #connections = new Map<Socket, Connection>();

  constructor(readonly tls: MeshTls) {}

  createServer(handle: RequestListener, serverOptions: ServerOptions = {}): Server {
    const { tls } = this;
    const options = { requestCert: true, rejectUnauthorized: false, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
    const server = createServer({ ...serverOptions, ...tls.contextOptions, ...options }, handle);
    server.prependListener("secureConnection", (socket) => {
      // Renegotiating could swap the certificate behind the identity that is noted here.
      socket.disableRenegotiation();
      const chain = chainOf(socket.getPeerCertificate(true));
      const client = this.#judge(socket, chain);
      this.#connections.set(socket, {
        chain,
        client,
        admitted: client && "entity" in client ? client : undefined,
        expires: chain[0] ? expiryOf(chain[0]) : Number.POSITIVE_INFINITY,
      });
      socket.once("close", () => this.#connections.delete(socket));
    });
    tls.onChange(() => {
      server.setSecureContext(tls.contextOptions);
      for (const [socket, connection] of this.#connections) {
        this.#review(socket, connection);
      }
    });
    return server;
  }

  client(socket: Socket): TlsClient {
    const connection = this.#connections.get(socket);
    if (!connection) {
      return { refusal: "The connection is closed." };
    }
    // A connection can outlast the certificate that opened it.
    return Date.now() > connection.expires ? this.#judge(socket as TLSSocket, connection.chain) : connection.client;
  }

  /** What the client has presented, leaf first. */
  chain(socket: Socket): readonly X509Certificate[] {
    return this.#connections.get(socket)?.chain ?? [];
  }

  /** Applies a change of trust to an open connection. */
  #review(socket: Socket, connection: Connection): void {
    const { tls } = this;
    const { admitted, chain } = connection;
    if (!admitted) {
      return;
    }
    connection.client = tls.identify(chain);
    // When the mesh replaces its own CA, calls under way may finish. Further ones on this connection are refused.
    const mayFinish = tls.isOfTheMesh(admitted.entity) && tls.trusts(admitted);
    if ("refusal" in connection.client && !mayFinish) {
      socket.destroy();
    }
  }

  #judge(socket: TLSSocket, chain: X509Certificate[]): TlsClient {
    const [leaf] = chain;
    if (!leaf) {
      return undefined;
    }
    const found = this.tls.identify(chain);
    const problem =
      "refusal" in found
        ? found.refusal
        : (validityProblem(leaf) ?? (!socket.authorized && `does not verify: ${socket.authorizationError}`));
    return problem ? { refusal: `The client certificate ${problem}.` } : found;
  }
}

export const NO_CERTIFICATE = "This mesh requires a client certificate.";
