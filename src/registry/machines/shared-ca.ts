import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from "node:crypto";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import * as z from "zod/mini";
import { MeshError } from "../../protocol/errors.js";
import type { Logger } from "../../system/log.js";
import { createAuthority } from "../../tls/authority.js";
import {
  CA_FILES,
  type CaState,
  caFileIn,
  certificatesOf,
  parseCaState,
  textsOf,
  withCaLock,
  writeCaState,
} from "../../tls/ca-folder.js";
import { parseStored } from "../../tls/machines/stored.js";
import type { Cluster } from "../stores/store.js";
import { FolderCa } from "./local-ca.js";

const DOCUMENT = "authority";
const SOURCE = "the CA in the database";
const FORMAT = 1;
const CIPHER = "aes-256-gcm";
const TAG = { authTagLength: 16 };
const MIN_PASSPHRASE_LENGTH = 16;

const sealedSchema = z.object({ salt: z.string(), iv: z.string(), tag: z.string(), data: z.string() });

/**
 * One CA for all replicas. The database holds it encrypted with a passphrase. Each replica keeps a copy in its folder,
 * where its own certificates and those of commands beside it come from.
 */
export class SharedCa extends FolderCa {
  readonly #cluster: Cluster;
  readonly #passphrase: string;
  readonly #log: Logger;
  /** The document that the folder is a copy of. */
  #copied: string | undefined;

  constructor(folder: string, cluster: Cluster, passphrase: string, log: Logger) {
    super(folder, true);
    if (passphrase.length < MIN_PASSPHRASE_LENGTH) {
      throw new MeshError(`MCP_MESH_CA_PASSPHRASE must have at least ${MIN_PASSPHRASE_LENGTH} characters.`, {
        code: "INVALID_CONFIG",
        hint: "Make one with `openssl rand -hex 16`.",
      });
    }
    this.#cluster = cluster;
    this.#passphrase = passphrase;
    this.#log = log;
  }

  /** The first replica to start stores the CA that its folder has, or else a new one. */
  async open(): Promise<void> {
    const first = (): CaState => (this.#hasCopy ? this.read() : { authorities: [createAuthority()], history: [] });
    await this.#cluster.updateDocument(DOCUMENT, (sealed) => sealed ?? this.#seal(first()));
    await this.reload();
  }

  override async reload(): Promise<void> {
    if (this.#cluster.documents.get(DOCUMENT) === this.#copied) {
      return;
    }
    await withCaLock(this.folder, () => {
      const sealed = this.#cluster.documents.get(DOCUMENT);
      if (sealed !== undefined && sealed !== this.#copied) {
        this.#copy(this.#unseal(sealed));
      }
      this.#copied = sealed;
    });
  }

  override async update(change: (state: CaState) => CaState): Promise<void> {
    await this.#cluster.updateDocument(DOCUMENT, (sealed) => {
      const before = sealed === undefined ? this.read() : this.#unseal(sealed);
      const after = change(before);
      return isDeepStrictEqual(textsOf(before), textsOf(after)) ? sealed : this.#seal(after);
    });
    await this.reload();
  }

  get #hasCopy(): boolean {
    return existsSync(caFileIn(this.folder));
  }

  #copy(state: CaState): void {
    const lineage = [...state.history, ...certificatesOf(state)];
    const issuer = this.#hasCopy ? this.read().authorities[0].certificate : undefined;
    if (issuer && !lineage.some(({ publicKey }) => publicKey.equals(issuer.publicKey))) {
      const aside = join(this.folder, `replaced-${Date.now()}`);
      for (const file of Object.values(CA_FILES).filter((name) => existsSync(join(this.folder, name)))) {
        cpSync(join(this.folder, file), join(aside, file));
      }
      this.#log.warn(`The database has another CA than ${this.folder} had. That one was moved to ${aside}.`);
    }
    writeCaState(this.folder, state);
  }

  #seal(state: CaState): string {
    const salt = randomBytes(16);
    const iv = randomBytes(12);
    const cipher = createCipheriv(CIPHER, this.#keyFor(salt), iv, TAG);
    const data = Buffer.concat([cipher.update(JSON.stringify(textsOf(state))), cipher.final()]);
    const parts = Object.entries({ salt, iv, tag: cipher.getAuthTag(), data });
    return JSON.stringify({
      format: FORMAT,
      ...Object.fromEntries(parts.map(([name, bytes]) => [name, bytes.toString("base64")])),
    });
  }

  #unseal(text: string): CaState {
    const hint = "Restore the table meshctl_documents from a backup.";
    const sealed = parseStored(text, { source: SOURCE, format: FORMAT, schema: sealedSchema, hint });
    const bytes = (name: keyof typeof sealed): Buffer => Buffer.from(sealed[name], "base64");
    let plain: string;
    try {
      const decipher = createDecipheriv(CIPHER, this.#keyFor(bytes("salt")), bytes("iv"), TAG).setAuthTag(bytes("tag"));
      plain = Buffer.concat([decipher.update(bytes("data")), decipher.final()]).toString();
    } catch {
      throw new MeshError(`MCP_MESH_CA_PASSPHRASE does not open ${SOURCE}.`, {
        code: "INVALID_CONFIG",
        hint: "Every replica needs the passphrase that the first one had.",
      });
    }
    return parseCaState(JSON.parse(plain), SOURCE);
  }

  #keyFor(salt: Buffer): Buffer {
    return scryptSync(this.#passphrase, salt, 32);
  }
}
