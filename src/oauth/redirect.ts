import { randomBytes } from "node:crypto";
import { sameSecret } from "../net/bearer.js";
import { listen } from "../net/server.js";

/** Waits for the redirect that ends an authorization, from a browser on this machine or pasted from another. */
export interface Redirect {
  uri: string;
  state: string;
  /** The query of the first redirect that has our state. */
  answer: Promise<URLSearchParams>;
  /** Takes an address that a person has pasted. False if it is not the redirect of this login. */
  paste(address: string): boolean;
  close(): Promise<void>;
}

const PATH = "/callback";
const PAGE_HEADERS = { "content-type": "text/plain; charset=utf-8", "cache-control": "no-store" };

export async function awaitRedirect(fixedPort: number | undefined): Promise<Redirect> {
  const state = randomBytes(24).toString("base64url");
  let settle: (query: URLSearchParams) => void;
  const answer = new Promise<URLSearchParams>((resolve) => {
    settle = resolve;
  });
  const queryOf = (address: string): URLSearchParams | undefined => {
    const query = new URLSearchParams(/\?([^#\s'"]*)/.exec(address)?.[1]);
    return sameSecret(query.get("state") ?? "", state) ? query : undefined;
  };

  const { port, close } = await listen({ host: "127.0.0.1", port: fixedPort ?? 0 }, (request, response) => {
    const query = queryOf(request.url ?? "");
    // Any page can send a browser here, so a request without our state does not end the login.
    if (!query) {
      response.writeHead(400, PAGE_HEADERS).end("This is not the login that meshctl is waiting for.\n");
      return;
    }
    response.once("close", () => settle(query));
    response.writeHead(200, PAGE_HEADERS).end("You can close this page. The terminal shows how the login went.\n");
  });

  return {
    // RFC 8252 lets the port vary only with an IP address. A client with a fixed port is usually registered by name.
    uri: `http://${fixedPort ? "localhost" : "127.0.0.1"}:${port}${PATH}`,
    state,
    answer,
    paste(address) {
      const query = queryOf(address);
      if (query) {
        settle(query);
      }
      return query !== undefined;
    },
    close,
  };
}
