import { createHash } from "node:crypto";
import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { MeshError } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import type { Env } from "../system/env.js";
import { readIfPresent, replaceFile, replaceFileDurably } from "../system/files.js";
import { findHome } from "../system/home.js";

const FORMAT = 1;

const text = z.optional(z.string());
const number = z.optional(z.number());

const authoritySchema = z.object({
  issuer: z.string(),
  tokenEndpoint: z.url(),
  revocationEndpoint: text,
  /** The ways in which a client may prove who it is. */
  authMethods: z.array(z.string()),
  /** The resource indicator (RFC 8707) that tokens are asked for. */
  resource: text,
});

const clientSchema = z.object({ id: z.string(), secret: text, authMethod: text });

const loginSchema = z.object({
  name: z.string(),
  url: z.url(),
  authority: authoritySchema,
  client: clientSchema,
  /** Set if the user gave the client, which the next login then uses again. */
  given: z.optional(z.object({ callbackPort: number })),
  token: z.object({ value: z.string(), scope: text, renewAt: number, expiresAt: number }),
  refreshToken: text,
  /** Why the authorization server refuses to renew it. */
  ended: text,
});

const knownServerSchema = z.object({
  name: z.string(),
  server: z.object({
    url: z.url(),
    headers: z.record(z.string(), z.string()),
    transport: z.optional(z.enum(["http", "sse"])),
    oauth: z.optional(
      z.object({
        grant: z.optional(z.enum(["authorization_code", "client_credentials"])),
        clientId: text,
        clientSecret: text,
        scope: text,
        callbackPort: number,
      }),
    ),
  }),
  /** The `WWW-Authenticate` header with which it asked. */
  challenge: text,
});

/** What is needed of an authorization server to get and revoke tokens. */
export type Authority = z.infer<typeof authoritySchema>;
export type Client = z.infer<typeof clientSchema>;
export type Login = z.infer<typeof loginSchema>;
/** A server that has asked for a login, kept so that `meshctl login` can find it by name. */
export type KnownServer = z.infer<typeof knownServerSchema>;

/** The folder `oauth/` of the mesh's home. */
export class LoginStore {
  readonly folder: string;

  constructor(env: Env) {
    this.folder = join(findHome(env).root, "oauth");
  }

  /** A login belongs to a whole URL, because a path or a query may select another tenant of the same host. */
  loginFile(url: string): LoginFile {
    return new LoginFile(this.#pathOf("logins", canonical(url)), url);
  }

  /** Every login, and an error for each file that cannot be read. */
  list(): { logins: Login[]; problems: unknown[] } {
    const folder = join(this.folder, "logins");
    const files = existsSync(folder) ? readdirSync(folder).filter((file) => file.endsWith(".json")) : [];
    const logins: Login[] = [];
    const problems: unknown[] = [];
    for (const file of files) {
      try {
        const login = readStored(join(folder, file), loginSchema);
        if (login) {
          logins.push(login);
        }
      } catch (error) {
        problems.push(error);
      }
    }
    return { logins: logins.sort((a, b) => a.name.localeCompare(b.name)), problems };
  }

  findServer(name: string): KnownServer | undefined {
    return readStored(this.#pathOf("servers", name), knownServerSchema);
  }

  rememberServer(known: KnownServer): void {
    const path = this.#pathOf("servers", known.name);
    const content = JSON.stringify({ format: FORMAT, ...known });
    // A bridge that waits for a login is refused every few seconds.
    if (readIfPresent(path) !== content) {
      replaceFile(path, content);
    }
  }

  clear(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }

  #pathOf(kind: "logins" | "servers", key: string): string {
    return join(this.folder, kind, `${createHash("sha256").update(key).digest("hex").slice(0, 32)}.json`);
  }
}

/** The login of one server. Whoever writes or removes it holds its lock. */
export class LoginFile {
  readonly #path: string;
  readonly #url: string;
  #cached: { version: string; login: Login | undefined } | undefined;

  constructor(path: string, url: string) {
    this.#path = path;
    this.#url = canonical(url);
  }

  read(): Login | undefined {
    const login = readStored(this.#path, loginSchema);
    return login && canonical(login.url) === this.#url ? login : undefined;
  }

  /** Like `read`, but it costs one `stat` while the file stays the same, and a file that cannot be read is no login. */
  peek(): Login | undefined {
    try {
      const stat = statSync(this.#path, { throwIfNoEntry: false });
      if (!stat) {
        return undefined;
      }
      const version = `${stat.ino} ${stat.mtimeMs} ${stat.size}`;
      if (this.#cached?.version !== version) {
        this.#cached = { version, login: this.read() };
      }
      return this.#cached.login;
    } catch {
      return undefined;
    }
  }

  /** Durably, because the refresh token that it replaces may be spent. */
  write(login: Login): void {
    replaceFileDurably(this.#path, JSON.stringify({ format: FORMAT, ...login }));
    this.#cached = undefined;
  }

  exists(): boolean {
    return existsSync(this.#path);
  }

  remove(): void {
    rmSync(this.#path, { force: true });
  }

  async locked<T>(work: () => T | Promise<T>): Promise<T> {
    const { withLock } = await import("../system/locks.js");
    return withLock(this.#path, () => {
      this.#cached = undefined;
      return work();
    });
  }
}

function canonical(url: string): string {
  return Object.assign(new URL(url), { hash: "" }).href;
}

function readStored<T>(path: string, schema: z.ZodMiniType<T>): T | undefined {
  const content = readIfPresent(path);
  if (content === undefined) {
    return undefined;
  }
  const json = tryParseJson(content);
  const format = isObject(json) ? json.format : undefined;
  const { data } = schema.safeParse(json);
  if (format === FORMAT && data) {
    return data;
  }
  const isNewer = typeof format === "number" && format > FORMAT;
  throw new MeshError(`${path} ${isNewer ? "was written by a newer meshctl" : "is damaged"}.`, {
    code: "FILE_ERROR",
    hint: isNewer ? "Upgrade meshctl, or remove the file and log in again." : "Remove the file and log in again.",
  });
}
