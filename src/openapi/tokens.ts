import type { HttpClient, HttpResponse } from "../net/client.js";
import { withoutQuery } from "../protocol/addresses.js";
import { Refusal } from "../protocol/call-errors.js";
import { messageOf } from "../protocol/errors.js";
import { isValidHeader } from "../protocol/headers.js";
import { tryParseJson } from "../protocol/json.js";
import { base64Pair, type TokenNeed } from "./credentials.js";
import { objectOf, textOf } from "./description.js";
import type { ClientCredentials } from "./spec.js";
import { percentEncode } from "./styles.js";

const LIMITS = { timeoutMs: 15_000, maxBytes: 1024 * 1024 };
/** A token is replaced this long before it expires, or half-way through a shorter life. */
const MARGIN_SECONDS = 30;

interface Token {
  value: string;
  /** On the monotonic clock. */
  renewAt: number;
}

/** Access tokens from OAuth's client credentials grant. There is one for each scope that the description names. */
export class Tokens {
  readonly #client: ClientCredentials;
  readonly #http: HttpClient;
  readonly #tokens = new Map<string, Token>();
  /** Calls that need the same token share one request for it. */
  readonly #pending = new Map<string, Promise<Token>>();
  /** Set once a server has turned down the secret in a header, and taken it in the body. */
  #secretInBody = false;

  constructor(client: ClientCredentials, http: HttpClient) {
    this.#client = client;
    this.#http = http;
  }

  /** How the client names itself in a header, which is as secret as its secret. */
  get basicPair(): string {
    return base64Pair(percentEncode(this.#client.clientId), percentEncode(this.#client.clientSecret));
  }

  /** `rejected` is a token that the API has just turned down. It throws a Refusal, since the call has not been sent. */
  async get(need: TokenNeed, rejected?: string): Promise<string> {
    const key = `${need.tokenUrl} ${need.scope}`;
    const held = this.#tokens.get(key);
    if (held && held.value !== rejected && performance.now() < held.renewAt) {
      return held.value;
    }
    let pending = this.#pending.get(key);
    if (!pending) {
      pending = this.#fetch(need).finally(() => this.#pending.delete(key));
      this.#pending.set(key, pending);
    }
    const token = await pending;
    this.#tokens.set(key, token);
    return token.value;
  }

  async #fetch(need: TokenNeed): Promise<Token> {
    const refuse = (reason: string): Refusal =>
      new Refusal(
        "UNAVAILABLE",
        "it has no access token",
        `${withoutQuery(new URL(need.tokenUrl))} gave no token: ${reason}`,
      );
    let response: HttpResponse;
    try {
      response = await this.#ask(need, this.#secretInBody);
      if (!this.#secretInBody && [400, 401].includes(response.status)) {
        const second = await this.#ask(need, true);
        this.#secretInBody = second.status === 200;
        response = this.#secretInBody ? second : response;
      }
    } catch (error) {
      throw refuse(messageOf(error));
    }
    const { access_token: value, expires_in: lifetime, error } = objectOf(tryParseJson(response.text));
    if (response.status !== 200 || !value || !isValidHeader("authorization", value)) {
      // Only OAuth's own error code is repeated, because the rest of the answer may quote the secret.
      const code = /^[a-z_]{1,40}$/.test(textOf(error) ?? "") ? ` (${error})` : "";
      throw refuse(`HTTP ${response.status}${code}`);
    }
    // A token of unknown life is used until the API turns it down.
    const seconds = Number(textOf(lifetime)) || Number.POSITIVE_INFINITY;
    return { value, renewAt: performance.now() + 1000 * Math.max(seconds - MARGIN_SECONDS, seconds / 2) };
  }

  #ask({ tokenUrl, scope }: TokenNeed, secretInBody: boolean): Promise<HttpResponse> {
    const { origin, pathname, search } = new URL(tokenUrl);
    const { clientId, clientSecret } = this.#client;
    const form = new URLSearchParams({
      grant_type: "client_credentials",
      ...(scope && { scope }),
      ...(secretInBody && { client_id: clientId, client_secret: clientSecret }),
    });
    const headers = {
      accept: "application/json",
      "content-type": "application/x-www-form-urlencoded",
      "user-agent": "meshctl",
      ...(!secretInBody && { authorization: `Basic ${this.basicPair}` }),
    };
    return this.#http.request(
      { origin },
      { method: "POST", path: pathname + search, headers, body: `${form}` },
      LIMITS,
    );
  }
}
