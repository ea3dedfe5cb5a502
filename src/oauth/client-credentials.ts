import type { Discovery } from "./discovery.js";
import { oauthError } from "./errors.js";
import type { Fetch } from "./fetch.js";
import type { OAuthOptions } from "./options.js";
import { joinScopes, type Token, type TokenSource } from "./token.js";

/** The tokens of a client that has a secret. They stay in memory, since another can be had at any time. */
export class ClientCredentials implements TokenSource {
  readonly #url: string;
  readonly #options: OAuthOptions;
  readonly #fetch: Fetch;
  /** Kept once it has given a token, so that the server cannot later point the secret somewhere else. */
  #discovery: Discovery | undefined;
  #token: Token | undefined;
  /** What the last token was asked for. */
  #scope: string | undefined;
  #tried = false;

  constructor(url: string, options: OAuthOptions, fetchFn: Fetch) {
    this.#url = url;
    this.#options = options;
    this.#fetch = fetchFn;
  }

  current(): Token | undefined {
    return this.#token;
  }

  /** One try comes before any challenge, because some servers answer a client without a token too, but with less. */
  canReplace(): boolean {
    return this.#token !== undefined || !this.#tried;
  }

  async replace(_stale: Token | undefined, header?: string): Promise<void> {
    this.#tried = true;
    const { discover, readChallenge } = await import("./discovery.js");
    const { clientToken } = await import("./grants.js");
    const challenge = readChallenge(header);
    const discovery = this.#discovery ?? (await discover(this.#url, challenge, this.#fetch));
    if (!discovery.metadata) {
      throw oauthError("The server names no authorization server, so the client's secret was not sent.");
    }

    const { clientId = "", clientSecret, scope: configured } = this.#options;
    const scope = configured ?? joinScopes(this.#scope ?? discovery.scope, challenge.scope);
    const parties = { authority: discovery.authority, client: { id: clientId, secret: clientSecret } };
    this.#token = await clientToken(parties, scope, this.#fetch);
    this.#discovery = discovery;
    this.#scope = scope;
  }
}
