import { MeshError } from "../protocol/errors.js";
import { AuthorityError } from "./errors.js";
import type { Fetch } from "./fetch.js";
import type { Login, LoginFile } from "./store.js";
import type { Token, TokenSource } from "./token.js";

/** The answers to a refresh after which only a new login helps. */
const FINAL_REASONS = ["invalid_grant", "invalid_client", "unauthorized_client"];

/** The tokens that `meshctl login` has stored. Every process that uses the server shares them through their file. */
export class StoredLogin implements TokenSource {
  readonly #file: LoginFile;
  readonly #fetch: Fetch;

  constructor(file: LoginFile, fetchFn: Fetch) {
    this.#file = file;
    this.#fetch = fetchFn;
  }

  current(): Token | undefined {
    return this.#file.peek()?.token;
  }

  canReplace(): boolean {
    return this.#file.peek()?.refreshToken !== undefined;
  }

  async replace(stale: Token | undefined): Promise<void> {
    if (!this.#file.exists()) {
      throw noLogin();
    }
    // Loaded first, because that blocks the timer which keeps the lock alive.
    const { refresh } = await import("./grants.js");
    // A refresh token may be good for one use, and a second use then ends the whole login. So the file is read under
    // the lock, and whoever comes second finds the new token in it.
    await this.#file.locked(async () => {
      const login = this.#file.read();
      if (!login) {
        throw noLogin();
      }
      if (login.token.value !== stale?.value) {
        return;
      }
      if (!login.refreshToken) {
        throw loginRequired(login.ended ?? "The login has expired, and it came with no refresh token.");
      }
      try {
        this.#file.write({ ...login, ...(await refresh(login, login.refreshToken, this.#fetch)) });
      } catch (error) {
        throw this.#failure(login, error);
      }
    });
  }

  #failure(login: Login, error: unknown): unknown {
    if (!(error instanceof AuthorityError && FINAL_REASONS.includes(error.reason ?? ""))) {
      return error;
    }
    this.#file.write({ ...login, refreshToken: undefined, ended: error.message });
    return loginRequired(error.message);
  }
}

function noLogin(): MeshError {
  return loginRequired("It needs a login.");
}

function loginRequired(message: string): MeshError {
  return new MeshError(message, { code: "LOGIN_REQUIRED" });
}
