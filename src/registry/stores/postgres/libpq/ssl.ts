import { existsSync, readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { type ConnectionOptions, checkServerIdentity, type PeerCertificate } from "node:tls";
import { readBytes } from "../../../../system/files.js";
import type { Settings } from "../../../connection-string.js";
import { type Host, isSocket } from "./hosts.js";
import { choice, invalidSetting } from "./settings.js";

/** For each mode, whether its first attempt uses TLS, and whether its second does. `no-verify` is node-postgres's. */
const ATTEMPTS = {
  disable: [false],
  allow: [false, true],
  prefer: [true, false],
  require: [true],
  "no-verify": [true],
  "verify-ca": [true],
  "verify-full": [true],
} as const;

type Mode = keyof typeof ATTEMPTS;

const VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;

/** What `sslmode` and the settings around it mean to libpq. Files are read for each connection, so they can be renewed. */
export class SslPolicy {
  readonly mode: Mode;
  readonly negotiation: "postgres" | "direct";
  readonly #settings: Settings;
  /** The folder of the default files. */
  readonly #folder: string;
  readonly #versions: Pick<ConnectionOptions, "minVersion" | "maxVersion">;
  readonly #sendsCertificate: boolean;

  constructor(settings: Settings, home: string) {
    this.#settings = settings;
    this.#folder = join(home, ".postgresql");
    this.negotiation = choice(settings, "sslnegotiation", ["postgres", "direct"]) ?? "postgres";
    this.mode = choice(settings, "sslmode", Object.keys(ATTEMPTS) as Mode[]) ?? this.#defaultMode();
    this.#sendsCertificate = choice(settings, "sslcertmode", ["disable", "allow", "require"]) !== "disable";
    this.#versions = {
      minVersion: choice(settings, "ssl_min_protocol_version", VERSIONS),
      maxVersion: choice(settings, "ssl_max_protocol_version", VERSIONS),
    };
    if (settings.sslrootcert === "system" && this.mode !== "verify-full") {
      throw invalidSetting("sslrootcert=system needs sslmode=verify-full");
    }
    if (this.negotiation === "direct" && ["disable", "allow", "prefer"].includes(this.mode)) {
      throw invalidSetting("sslnegotiation=direct needs sslmode=require or stronger");
    }
  }

  /** Whether the settings ask for TLS, but would accept a server that is not the one they name. */
  get isWeakerThanItLooks(): boolean {
    const { sslmode, sslrootcert, sslcert } = this.#settings;
    return Boolean(sslmode ?? sslrootcert ?? sslcert) && !["disable", "no-verify", "verify-full"].includes(this.mode);
  }

  attemptsFor(host: Host): readonly boolean[] {
    return isSocket(host) ? ATTEMPTS.disable : ATTEMPTS[this.mode];
  }

  optionsFor({ name }: Host): ConnectionOptions {
    const mustVerify = this.mode === "verify-ca" || this.mode === "verify-full";
    const ca = this.#readRoots(mustVerify);
    // Without a root file Node's CAs count. Anyone can get a certificate from those, so the name must match too.
    const checksName = this.mode === "verify-full" || !ca;
    return {
      ...this.#versions,
      ...this.#readClientCertificate(),
      ca,
      crl: ca && this.#readRevocations(),
      rejectUnauthorized: mustVerify || ca !== undefined,
      servername: isIP(name) || this.#settings.sslsni === "0" ? undefined : name,
      checkServerIdentity: (_dialled, certificate) => (checksName ? checkName(name, certificate) : undefined),
    };
  }

  #defaultMode(): Mode {
    if (this.#settings.sslrootcert === "system" || this.negotiation === "direct") {
      return "verify-full";
    }
    return this.#settings.requiressl === "1" ? "require" : "prefer";
  }

  /** As in libpq, a root file that exists is used in every mode. */
  #readRoots(mustVerify: boolean): Buffer | undefined {
    const { sslrootcert } = this.#settings;
    if (sslrootcert === "system" || this.mode === "no-verify") {
      return undefined;
    }
    const file = sslrootcert ?? join(this.#folder, "root.crt");
    return (mustVerify && sslrootcert) || existsSync(file) ? readBytes(file) : undefined;
  }

  #readClientCertificate(): ConnectionOptions {
    const { sslcert, sslkey, sslpassword } = this.#settings;
    const file = sslcert ?? join(this.#folder, "postgresql.crt");
    if (!this.#sendsCertificate || !existsSync(file)) {
      return {};
    }
    const key = readBytes(sslkey ?? join(this.#folder, "postgresql.key"));
    return { cert: readBytes(file), key, passphrase: sslpassword };
  }

  #readRevocations(): string[] | undefined {
    const { sslcrl, sslcrldir } = this.#settings;
    const hashed = sslcrldir ? readdirSync(sslcrldir).filter((name) => /\.r\d+$/.test(name)) : [];
    const files = hashed.map((name) => join(sslcrldir ?? "", name));
    if (sslcrl || !sslcrldir) {
      files.push(sslcrl ?? join(this.#folder, "root.crl"));
    }
    // Node reads only the first list of each text.
    const lists = files
      .filter(existsSync)
      .flatMap((file) => String(readBytes(file)).match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g) ?? []);
    return lists.length > 0 ? lists : undefined;
  }
}

/** Unlike Node, libpq also finds an IP address among the DNS names, or as the common name. */
function checkName(name: string, certificate: PeerCertificate): Error | undefined {
  const alternatives = certificate.subjectaltname?.split(", ") ?? [];
  const hasAddresses = alternatives.some((each) => each.startsWith("IP Address:"));
  const isNamed = alternatives.includes(`DNS:${name}`) || (!hasAddresses && certificate.subject?.CN === name);
  return isIP(name) && isNamed ? undefined : checkServerIdentity(name, certificate);
}
