import { REGISTRY_UNREACHABLE, type RegistryClient } from "../net/registry-client.js";
import { codeOf, MeshError } from "../protocol/errors.js";
import { type EntityListing, type EntitySummary, restrictedTo } from "../protocol/partners.js";
import { didYouMean } from "../protocol/suggest.js";
import type { Env } from "../system/env.js";
import { readBytes } from "../system/files.js";
import { entitiesFolder } from "./config.js";
import {
  bundleOf,
  checkEntity,
  type Entity,
  namesIn,
  ownAuthorities,
  readEntities,
  removeEntity,
  summarise,
  summariseOwn,
  writeEntity,
} from "./entities.js";

export interface RegisterOptions {
  /** Replace the CA of an entity that exists. */
  replace?: boolean;
  mayOffer?: string[];
}

/** The entities as a command sees them. A change has taken effect once its promise resolves. */
export interface EntityStore {
  /** The registry that keeps them. Undefined for the folder of a mesh that is not running. */
  readonly registryUrl: string | undefined;
  list(): EntityListing;
  register(name: string, caFile: string, options?: RegisterOptions): Promise<EntitySummary>;
  restrict(name: string, mayOffer: string[] | undefined): Promise<EntitySummary>;
  revoke(name: string): Promise<void>;
}

/** The running registry's entities. Without a registry, or if an `optional` one does not answer, those of the folder. */
export async function openEntityStore(env: Env, registry?: RegistryClient, optional = false): Promise<EntityStore> {
  if (!registry) {
    return new FolderStore(env);
  }
  try {
    return new RegistryStore(registry, await registry.get<EntityListing>("/admin/entities"));
  } catch (error) {
    if (optional && codeOf(error) === REGISTRY_UNREACHABLE) {
      return new FolderStore(env);
    }
    throw error;
  }
}

class RegistryStore implements EntityStore {
  readonly #registry: RegistryClient;
  readonly #listing: EntityListing;

  constructor(registry: RegistryClient, listing: EntityListing) {
    this.#registry = registry;
    this.#listing = listing;
  }

  get registryUrl(): string {
    return this.#registry.current.url;
  }

  list(): EntityListing {
    return this.#listing;
  }

  async register(name: string, caFile: string, { replace, mayOffer }: RegisterOptions = {}): Promise<EntitySummary> {
    // The registry checks it too, but a private key must not be sent there.
    const { pem } = bundleOf(checkEntity(name, readBytes(caFile), caFile, [], []));
    checkIsNew(name, this.#names, replace);
    return this.#put(encodeURIComponent(name), { pem, may_offer: restrictedTo(mayOffer).mayOffer });
  }

  async restrict(name: string, mayOffer: string[] | undefined): Promise<EntitySummary> {
    checkIsKnown(name, this.#names);
    return this.#put(`${encodeURIComponent(name)}/rights`, { may_offer: restrictedTo(mayOffer).mayOffer });
  }

  async revoke(name: string): Promise<void> {
    // An entity that is stored but not trusted is not listed, and can be revoked all the same.
    const response = await this.#registry.send("DELETE", `/admin/entities/${encodeURIComponent(name)}`);
    if (response.status === 404) {
      checkIsKnown(name, this.#names);
    }
    if (response.status === 409) {
      this.#checkVersion();
    }
    if (response.status !== 204) {
      this.#registry.read(response);
    }
  }

  get #names(): string[] {
    return this.#listing.entities.map(({ name }) => name);
  }

  async #put(path: string, body: object): Promise<EntitySummary> {
    this.#checkVersion();
    return this.#registry.read<EntitySummary>(await this.#registry.send("PUT", `/admin/entities/${path}`, { body }));
  }

  /** A registry of meshctl 0.1 cannot write its folder, and would give a partner every right. */
  #checkVersion(): void {
    if (!this.#listing.problems) {
      throw new MeshError(`The registry at ${this.registryUrl} is of an earlier release, and cannot do this.`, {
        code: "UNSUPPORTED",
        hint: "Restart it with this release. Agents keep working meanwhile.",
      });
    }
  }
}

class FolderStore implements EntityStore {
  readonly registryUrl = undefined;
  readonly #env: Env;
  readonly #folder: string;

  constructor(env: Env) {
    this.#env = env;
    this.#folder = entitiesFolder(env);
  }

  list(): EntityListing {
    const own = ownAuthorities(this.#env);
    const { entities, problems } = readEntities(this.#folder, own);
    return { entities: entities.map(summarise), own: summariseOwn(own), problems };
  }

  async register(name: string, caFile: string, { replace, mayOffer }: RegisterOptions = {}): Promise<EntitySummary> {
    const own = ownAuthorities(this.#env);
    const entity = checkEntity(name, readBytes(caFile), caFile, readEntities(this.#folder, own).entities, own);
    checkIsNew(name, namesIn(this.#folder), replace);
    return this.#write(mayOffer ? { ...entity, rights: restrictedTo(mayOffer) } : entity);
  }

  async restrict(name: string, mayOffer: string[] | undefined): Promise<EntitySummary> {
    const { entities } = readEntities(this.#folder, ownAuthorities(this.#env));
    const entity = entities.find((known) => known.name === name);
    if (!entity) {
      throw unknownEntity(
        name,
        entities.map((known) => known.name),
      );
    }
    return this.#write({ ...entity, rights: restrictedTo(mayOffer) });
  }

  async revoke(name: string): Promise<void> {
    checkIsKnown(name, namesIn(this.#folder));
    removeEntity(this.#folder, name);
  }

  #write(entity: Entity): EntitySummary {
    writeEntity(this.#folder, entity);
    return summarise(entity);
  }
}

function checkIsNew(name: string, known: string[], replace: boolean | undefined): void {
  if (!replace && known.includes(name)) {
    throw new MeshError(`The entity "${name}" is registered already.`, {
      code: "EXISTS",
      hint: "Add --force to replace its CA.",
    });
  }
}

function checkIsKnown(name: string, known: string[]): void {
  if (!known.includes(name)) {
    throw unknownEntity(name, known);
  }
}

function unknownEntity(name: string, known: string[]): MeshError {
  const hint = didYouMean(name, known) ?? "`meshctl entity list` shows them.";
  return new MeshError(`No entity is named "${name}".`, { code: "NOT_FOUND", hint });
}
