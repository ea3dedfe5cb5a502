import { lookup } from "node:dns/promises";
import { Socket } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import pg from "pg";
import { codeOf, messageOf } from "../../../../protocol/errors.js";
import type { Env } from "../../../../system/env.js";
import type { Settings } from "../../../connection-string.js";
import { locationOf } from "../../../database.js";
import { AuthenticationPolicy } from "./authentication.js";
import { describeHost, expandDefault, type Host, hostsOf, isSocket, socketPath } from "./hosts.js";
import { passwordFromFile } from "./password-file.js";
import { choice, homeOf, integer, invalidSetting, withDefaults } from "./settings.js";
import { SslPolicy } from "./ssl.js";

const TIMEOUT_MS = 10_000;
/** libpq takes a `connect_timeout` of 1 for 2. */
const MIN_CONNECT_SECONDS = 2;
const APPLICATION = "meshctl-registry";
const SESSION_KINDS = ["any", "read-write", "primary", "prefer-standby", "read-only", "standby"] as const;
/** The errors of node-postgres that have no code. */
const NO_TLS = "The server does not support SSL connections";
const NO_ANSWER = /^(timeout expired|Query read timeout|Connection terminated unexpectedly)$/;

export interface Session {
  client: pg.Client;
  /** The process that the server named as it let us in. A pooler makes one up. */
  announcedPid: number | undefined;
  /** Opens another session at the same address. */
  openAnother(): Promise<Session>;
}

/** No host could be used. The message has the reason for each. */
class ConnectError extends Error {
  constructor(
    message: string,
    readonly causes: readonly unknown[],
  ) {
    super(message);
  }
}

class ReadOnlyError extends Error {}

/** Connects as libpq does with the same settings, which node-postgres alone does not, and finds a server that takes writes. */
export class Connector {
  /** The hosts and the database, fit for a log. */
  readonly location: string;
  readonly #settings: Settings;
  readonly #hosts: Host[];
  readonly #ssl: SslPolicy;
  readonly #authentication: AuthenticationPolicy;
  readonly #shuffles: boolean;
  readonly #user: string;
  readonly #database: string;
  readonly #passwordFile: string;
  readonly #config: pg.ClientConfig;

  /** It throws if the settings are invalid, or ask for what it cannot do. */
  constructor(given: Settings, env: Env) {
    const settings = withDefaults(given, env);
    this.#settings = settings;
    this.location = locationOf(settings);
    this.#hosts = hostsOf(settings);
    refuseUnsupported(settings, this.#hosts);
    this.#ssl = new SslPolicy(settings, homeOf(env));
    this.#authentication = new AuthenticationPolicy(settings);
    this.#shuffles = choice(settings, "load_balance_hosts", ["disable", "random"]) === "random";
    this.#user = settings.user ?? (env.USER || userInfo().username);
    this.#database = settings.dbname ?? this.#user;
    this.#passwordFile = settings.passfile ?? join(homeOf(env), ".pgpass");

    // To libpq, zero is for ever. A registry that waited so long would never try the next host.
    const seconds = integer(settings, "connect_timeout") ?? 0;
    this.#config = {
      user: this.#user,
      database: this.#database,
      options: settings.options,
      application_name: settings.application_name ?? settings.fallback_application_name ?? APPLICATION,
      connectionTimeoutMillis: seconds > 0 ? Math.max(seconds, MIN_CONNECT_SECONDS) * 1000 : TIMEOUT_MS,
      query_timeout: TIMEOUT_MS,
      keepAlive: integer(settings, "keepalives") !== 0,
      keepAliveInitialDelayMillis: Math.max(0, integer(settings, "keepalives_idle") ?? 0) * 1000,
    };
  }

  /** Set if the settings ask for TLS in a mode that does not check whom it talks to. */
  get weakSslMode(): string | undefined {
    return this.#ssl.isWeakerThanItLooks && !this.#hosts.every(isSocket) ? this.#ssl.mode : undefined;
  }

  async connect(): Promise<Session> {
    const hosts = (this.#shuffles ? shuffled(this.#hosts) : this.#hosts).flatMap(expandDefault);
    const causes: unknown[] = [];
    const reasons = new Set<string>();
    for (const host of hosts) {
      const note = (error: unknown): undefined => {
        causes.push(error);
        reasons.add(hosts.length > 1 ? `${describeHost(host)}: ${messageOf(error)}` : messageOf(error));
      };
      for (const resolved of (await resolve(host).catch(note)) ?? []) {
        const session = await this.#connectTo(resolved, note);
        if (session) {
          return session;
        }
      }
    }
    throw new ConnectError([...reasons].join("; "), causes);
  }

  /** Tries with and without TLS, as far as the mode allows. */
  async #connectTo(host: Host, note: (error: unknown) => void): Promise<Session | undefined> {
    const attempts = this.#ssl.attemptsFor(host);
    for (const usesTls of attempts) {
      let session: Session | undefined;
      try {
        session = await this.#open(host, usesTls);
        await checkTakesWrites(session.client);
        return session;
      } catch (error) {
        if (messageOf(error) !== NO_TLS || attempts.length === 1) {
          note(error);
        }
        if (session) {
          hangUp(session.client);
        }
        if (session || isUnreachable(error)) {
          break;
        }
      }
    }
    return undefined;
  }

  async #open(host: Host, usesTls: boolean): Promise<Session> {
    const client = new pg.Client({
      ...this.#config,
      host: host.address ?? host.name,
      port: host.port,
      stream: isSocket(host) ? () => socketTo(socketPath(host)) : undefined,
      ssl: usesTls && this.#ssl.optionsFor(host),
      sslnegotiation: usesTls ? this.#ssl.negotiation : "postgres",
      enableChannelBinding: usesTls && this.#authentication.channelBinding !== "disable",
      password: () => {
        checkMethod(false);
        return this.#settings.password ?? passwordFromFile(this.#passwordFile, host, this.#database, this.#user);
      },
    });
    const checkMethod = this.#authentication.watch(client, usesTls);
    const session: Session = { client, announcedPid: undefined, openAnother: () => this.#open(host, usesTls) };
    client.connection.once("backendKeyData", ({ processID }: { processID: number }) => {
      session.announcedPid = processID;
    });
    // An error also rejects the query under way, and every later one.
    client.on("error", () => {});
    try {
      await client.connect();
      checkMethod(true);
      return session;
    } catch (error) {
      hangUp(client);
      throw error;
    }
  }
}

/** It does not wait for a server that may never answer. */
export function hangUp(client: pg.Client): void {
  void client.end().catch(() => {});
  client.connection.stream.destroy();
}

/** Whether the error may be transient, as when the server is starting. A wrong password or database is not. */
export function mayPass(error: unknown): boolean {
  if (error instanceof ConnectError) {
    return error.causes.some(mayPass);
  }
  if (error instanceof pg.DatabaseError) {
    return /^(08|53|57)/.test(error.code ?? "");
  }
  return (
    error instanceof ReadOnlyError ||
    /^E(?!RR_)[A-Z_]+$/.test(String(codeOf(error))) ||
    NO_ANSWER.test(messageOf(error))
  );
}

function isUnreachable(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).syscall === "connect" || messageOf(error) === "timeout expired";
}

/** One for each address of the name, because any of them may be the primary. */
async function resolve(host: Host): Promise<Host[]> {
  if (host.address || isSocket(host)) {
    return [host];
  }
  const found = await lookup(host.name, { all: true });
  return found.map(({ address }) => ({ ...host, address }));
}

/** node-postgres knows no abstract sockets, so this one ignores the address that it is told to dial. */
function socketTo(path: string): Socket {
  const socket = new Socket();
  const connect = socket.connect.bind(socket);
  return Object.assign(socket, { connect: () => connect({ path }) });
}

async function checkTakesWrites(client: pg.Client): Promise<void> {
  const { rows } = await client.query<{ transaction_read_only: string }>("SHOW transaction_read_only");
  if (rows[0]?.transaction_read_only === "on") {
    throw new ReadOnlyError("the server is a standby, or is read-only");
  }
}

/** To ignore any of these would give a connection that the settings rule out. */
function refuseUnsupported(settings: Settings, hosts: readonly Host[]): void {
  const kind = choice(settings, "target_session_attrs", SESSION_KINDS);
  if (kind === "read-only" || kind === "standby") {
    throw invalidSetting(`the registry writes, which target_session_attrs=${kind} rules out`, "Use read-write.");
  }
  if (choice(settings, "gssencmode", ["disable", "prefer", "require"]) === "require") {
    throw invalidSetting("GSSAPI is not supported", "Use sslmode=verify-full in place of gssencmode=require.");
  }
  if (settings.requirepeer && hosts.some((host) => isSocket(host) || !host.name)) {
    throw invalidSetting(
      "requirepeer is not supported",
      "Keep the socket in a folder that only the server can write to.",
    );
  }
  if (settings.replication && !/^(0|false|off|no)$/i.test(settings.replication)) {
    throw invalidSetting("the registry cannot use a replication connection");
  }
}

function shuffled<T>(items: readonly T[]): T[] {
  const keyed = items.map((item) => ({ item, key: Math.random() }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}
