import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Transform } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";

/** A TCP proxy to a port of 127.0.0.1. It reads nothing of what it carries, so TLS goes through it too. */
export class Link {
  #server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.#accept(socket));
  #sockets = new Set();
  #target;
  /** Sees each chunk. It may wait, and it returns "cut" to break the connection instead of passing the chunk on. */
  #meddle;

  constructor(target) {
    this.#target = target;
  }

  async listen(host, port = 0) {
    await once(this.#server.listen(port, host), "listening");
    return this.#server.address().port;
  }

  /** Resets the open connections, and each new one as soon as it speaks. */
  cut() {
    this.#meddle = () => "cut";
    this.#resetAll();
  }

  /** Lets requests through, and breaks the connection at one answer in `every`: the work is done, but nobody knows. */
  loseAnswers(every) {
    let answers = 0;
    this.#meddle = (isAnswer) => isAnswer && ++answers % every === 0 && "cut";
  }

  delay(milliseconds) {
    this.#meddle = () => delay(milliseconds);
  }

  /** Accepts connections and passes nothing on until `healed` resolves. Then all of it arrives, late. */
  hold(healed) {
    this.#meddle = () => healed;
  }

  heal() {
    this.#meddle = undefined;
  }

  close() {
    this.#server.close();
    this.#resetAll();
  }

  #resetAll() {
    for (const socket of this.#sockets) {
      reset(socket);
    }
  }

  #accept(client) {
    const server = connect({ host: "127.0.0.1", port: this.#target, allowHalfOpen: true, noDelay: true });
    const cut = () => [client, server].forEach(reset);
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      this.#sockets.add(from);
      from.on("error", cut).on("close", () => this.#sockets.delete(from));
      const transform = async (chunk, _encoding, done) => {
        if ((await this.#meddle?.(from === server)) === "cut") {
          cut();
        } else {
          done(null, chunk);
        }
      };
      from.pipe(new Transform({ transform })).pipe(to);
    }
  }
}

/** Only a connection that is open both ways can be reset. */
function reset(socket) {
  if (socket.readyState === "open") {
    socket.resetAndDestroy();
  } else {
    socket.destroy();
  }
}
