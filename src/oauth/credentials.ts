import type { HttpClient } from "../net/client.js";
import { withoutQuery } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { shellWord } from "../system/terminal.js";
import { ClientCredentials } from "./client-credentials.js";
import { oauthError } from "./errors.js";
import { oauthFetch } from "./fetch.js";
import { type OAuthOptions, type ProtectedServer, readOptions, variablePrefix } from "./options.js";
import { LoginStore } from "./store.js";
import { StoredLogin } from "./stored-login.js";
import { bearer, type Challenge, hasPassed, joinScopes, type Token, type TokenSource } from "./token.js";

export interface CredentialsParts {
  /** The agent's name, by which `meshctl login` finds the server. */
  name: string;
  server: ProtectedServer;
  env: Env;
  /** A client without the mesh's certificate. */
  http: HttpClient;
}

/** A request that the server has refused with 401 or 403. */
export interface Rejection {
  status: number;
  /** The answer's `WWW-Authenticate` header. */
  challenge: string | undefined;
  /** The request's `Authorization` header. */
  authorization: string | undefined;
}

/** How long renewals ahead of time pause after one has failed. */
const RETRY_MS = 5000;
/** A server that refuses every token must not turn each call into a request to the authorization server. */
const RENEWALS = { max: 5, windowMs: 10_000 };

/** The OAuth tokens for one MCP server. The SDK's auth code is loaded only when a token has to be fetched. */
export class Credentials {
  readonly #name: string;
  readonly #server: ProtectedServer;
  readonly #options: OAuthOptions;
  readonly #store: LoginStore;
  readonly #source: TokenSource;
  #replacing: Promise<void> | undefined;
  #pausedUntil = 0;
  /** The renewals that refusals have caused in the present window, and why the last one failed. */
  #recent: { until: number; count: number; failure?: unknown } = { until: 0, count: 0 };

  constructor({ name, server, env, http }: CredentialsParts) {
    this.#name = name;
    this.#server = server;
    this.#options = readOptions(name, server.oauth, env);
    this.#store = new LoginStore(env);
    const fetchFn = oauthFetch(http, new URL(server.url));
    this.#source = this.#usesLogin
      ? new StoredLogin(this.#store.loginFile(server.url), fetchFn)
      : new ClientCredentials(server.url, this.#options, fetchFn);
  }

  /** The `Authorization` header for the next request. It never rejects: `renew` says why a token is missing. */
  async authorization(): Promise<string | undefined> {
    const token = this.#source.current();
    if (token && !hasPassed(token.renewAt)) {
      return bearer(token);
    }
    if (!this.#replacing && this.#source.canReplace() && hasPassed(this.#pausedUntil)) {
      this.#replace(token).catch(() => {
        this.#pausedUntil = Date.now() + RETRY_MS;
      });
    }
    // While the old token is good, a slow authorization server holds up no call.
    if (token && !hasPassed(token.expiresAt)) {
      return bearer(token);
    }
    await this.#replacing?.catch(() => {});
    return bearer(this.#source.current());
  }

  /** Resolves if the refused request is worth sending once more. Otherwise it throws, and says what to do. */
  async renew(rejected: Rejection): Promise<void> {
    const { readChallenge } = await import("./discovery.js");
    const challenge = readChallenge(rejected.challenge);
    const token = this.#source.current();
    // There has been a login or a renewal since the request went out.
    if (token && bearer(token) !== rejected.authorization && !hasPassed(token.expiresAt)) {
      return;
    }
    try {
      if (challenge.error === "insufficient_scope" && token) {
        await this.#widenScope(token, rejected, challenge);
      } else if (rejected.status === 403 && token && challenge.error !== "invalid_token") {
        throw new MeshError("It does not allow this to the token's owner.", { code: "FORBIDDEN" });
      } else {
        await this.#replaceRejected(token, rejected);
      }
    } catch (error) {
      throw this.#explain(error, rejected, challenge);
    }
  }

  get #usesLogin(): boolean {
    return this.#options.grant === "authorization_code";
  }

  /** Only a person can widen a login's scope. A client asks for more by itself, unless its scope was set. */
  async #widenScope(token: Token, rejected: Rejection, { scope }: Challenge): Promise<void> {
    const covers = (held: Token | undefined): boolean => joinScopes(held?.scope, scope) === joinScopes(held?.scope);
    const lacking = `The token lacks ${scope ? `the scope ${scope}` : "a scope that the server does not name"}.`;
    let why = "";
    if (!this.#usesLogin && !this.#options.scope && !covers(token)) {
      try {
        await this.#replaceRejected(token, rejected);
      } catch (error) {
        why = ` ${messageOf(error)}`;
      }
      if (covers(this.#source.current())) {
        return;
      }
    }
    throw new MeshError(lacking + why, { code: "INSUFFICIENT_SCOPE" });
  }

  async #replaceRejected(token: Token | undefined, { challenge }: Rejection): Promise<void> {
    if (this.#replacing) {
      return this.#replacing;
    }
    if (hasPassed(this.#recent.until)) {
      this.#recent = { until: Date.now() + RENEWALS.windowMs, count: 0 };
    }
    const recent = this.#recent;
    // Finding that there is no login to renew asks nothing of anyone.
    const sendsRequest = !this.#usesLogin || this.#source.canReplace();
    if (sendsRequest && ++recent.count > RENEWALS.max) {
      throw recent.failure ?? oauthError("It refuses new tokens too.");
    }
    recent.failure = undefined;
    await this.#replace(token, challenge).catch((error) => {
      recent.failure = sendsRequest ? error : undefined;
      throw error;
    });
  }

  #replace(stale: Token | undefined, challenge?: string): Promise<void> {
    this.#replacing = this.#source.replace(stale, challenge).finally(() => {
      this.#replacing = undefined;
    });
    return this.#replacing;
  }

  #explain(error: unknown, rejected: Rejection, challenge: Challenge): MeshError {
    const { code, hint } = error instanceof MeshError ? error : { code: "OAUTH_FAILED", hint: undefined };
    const message = `${withoutQuery(new URL(this.#server.url))} answered HTTP ${rejected.status}. ${messageOf(error)}`;
    const ownHint = this.#usesLogin ? this.#loginHint(code, rejected, challenge) : this.#clientHint(code);
    return new MeshError(message, { code, hint: hint ?? ownHint, data: { status: rejected.status } });
  }

  #loginHint(code: string, rejected: Rejection, challenge: Challenge): string {
    const command = `meshctl login ${this.#remember(rejected) ? shellWord(this.#name) : "URL"}`;
    if (code === "INSUFFICIENT_SCOPE") {
      const scope = challenge.scope && joinScopes(this.#source.current()?.scope, challenge.scope);
      return `Run \`${command} --scope ${scope ? shellWord(scope) : "SCOPES"}\`.`;
    }
    if (code === "FORBIDDEN") {
      return `Ask for access, or run \`${command}\` with another account.`;
    }
    if (code !== "LOGIN_REQUIRED") {
      return `The login is kept and will be tried again. If this goes on, run \`${command}\`.`;
    }
    if (rejected.authorization || challenge.resourceMetadataUrl) {
      return `Run \`${command}\`.`;
    }
    return `Run \`${command}\`. If the server takes a fixed key instead, put that under \`headers\` in a stack file.`;
  }

  #clientHint(code: string): string {
    const prefix = variablePrefix(this.#name);
    if (code === "OAUTH_FAILED") {
      return `Check the client under the server's \`oauth\`, or in ${prefix}CLIENT_ID and ${prefix}CLIENT_SECRET.`;
    }
    return `Allow the client this at the authorization server, and check the \`scope\` under \`oauth\` or in ${prefix}SCOPE.`;
  }

  /** Lets `meshctl login` find the server by name. False if the home cannot be written. */
  #remember({ challenge }: Rejection): boolean {
    // `login` may run without our variables, so their values are kept. A grant that is only the default is not.
    const oauth = { ...this.#options, grant: this.#server.oauth?.grant };
    try {
      this.#store.rememberServer({ name: this.#name, server: { ...this.#server, oauth }, challenge });
      return true;
    } catch {
      return false;
    }
  }
}
