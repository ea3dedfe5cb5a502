import { IncomingMessage } from "node:http";
import type { Socket } from "node:net";

/** A protocol that a server's connections may be upgraded to. */
export interface Upgrade {
  path: string;
  protocol: string;
  /** A request that is not allowed is served as an ordinary one. */
  allows(request: IncomingMessage): boolean;
  /** Takes the connection over. It is paused until this reads from it. */
  serve(socket: Socket): void;
}

/**
 * Once a server listens for upgrades, Node 20 takes every request that offers one away from it, and Java's client and
 * curl offer HTTP/2 with ordinary requests. Node goes by the request's `upgrade`, so this class answers for itself.
 */
export function upgradingOnly({ path, protocol, allows }: Upgrade): typeof IncomingMessage {
  const verdicts = new WeakMap<IncomingMessage, boolean>();
  return class extends IncomingMessage {
    get upgrade(): boolean {
      if (this.url !== path || this.method !== "GET") {
        return this.method === "CONNECT";
      }
      // Node asks more than once, and must get the same answer.
      const verdict = verdicts.get(this) ?? (asksFor(protocol, this) && allows(this));
      verdicts.set(this, verdict);
      return verdict;
    }

    set upgrade(_byNode: boolean) {}
  };
}

function asksFor(protocol: string, { headers }: IncomingMessage): boolean {
  const hasBody = headers["content-length"] !== undefined || headers["transfer-encoding"] !== undefined;
  return headers.upgrade === protocol && /\bupgrade\b/i.test(headers.connection ?? "") && !hasBody;
}

/** `early` is what came after the request, in the same packet. */
export function acceptUpgrade({ protocol, serve }: Upgrade, socket: Socket, early: Buffer): void {
  socket.on("error", () => {});
  socket.unshift(early);
  socket.write(`HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: ${protocol}\r\n\r\n`);
  serve(socket);
}
