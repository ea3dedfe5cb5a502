import { REGISTRY_UNREACHABLE, type RegistryClient } from "../net/registry-client.js";
import { codeOf, MeshError } from "../protocol/errors.js";
import { didYouMean } from "../protocol/suggest.js";
import type { Env } from "../system/env.js";
import { readBytes } from "../system/files.js";
import { entitiesFolder } from "./config.js";
import {
  bundleOf,
  checkEntity,
  type EntitySummary,
  namesIn,
  ownAuthorities,
  readEntities,
  removeEntity,
  summarise,
  writeEntity,
} from "./entities.js";

interface Listing {
  entities: EntitySummary[];
  /** The registry keeps them in a database, for all its replicas. */
  shared?: boolean;
}

/** The entities as a command sees them: in the registry's database if it has one, and otherwise in the folder. */
export class EntityBook {
  readonly #folder: string;
  /** Set if the registry keeps them. */
  readonly #shared: { registry: RegistryClient; entities: EntitySummary[] } | undefined;

  static async open(env: Env, registry: RegistryClient | undefined): Promise<EntityBook> {
    return new EntityBook(env, registry, await ask(registry));
  }

  private constructor(
    readonly env: Env,
    readonly registry: RegistryClient | undefined,
    listing: Listing | undefined,
  ) {
    this.#folder = entitiesFolder(env);
    this.#shared = registry && listing?.shared ? { registry, entities: listing.entities } : undefined;
  }

  list(): { entities: EntitySummary[]; problems: string[] } {
    if (this.#shared) return { entities: this.#shared.entities, problems: [] };
    const { entities, problems } = readEntities(this.#folder, ownAuthorities(this.env));
    return { entities: entities.map(summarise), problems };
  }

  async register(name: string, caFile: string, replace: boolean): Promise<EntitySummary> {
    const own = ownAuthorities(this.env);
    const known = this.#shared ? [] : readEntities(this.#folder, own).entities;
    const entity = checkEntity(name, readBytes(caFile), caFile, known, own);
    if (!replace && this.#names().includes(name)) {
      throw new MeshError(`The entity "${name}" is registered already.`, {
        code: "EXISTS",
        hint: "Add --force to replace its CA.",
      });
    }
    if (this.#shared) await send(this.#shared.registry, "PUT", name, { pem: bundleOf(entity).pem });
    else writeEntity(this.#folder, entity);
    await this.#confirm(name, true);
    return summarise(entity);
  }

  async revoke(name: string): Promise<void> {
    const known = this.#names();
    if (!known.includes(name)) {
      throw new MeshError(`No entity is named "${name}".`, {
        code: "NOT_FOUND",
        hint: didYouMean(name, known) ?? "`meshctl entity list` shows them.",
      });
    }
    if (this.#shared) await send(this.#shared.registry, "DELETE", name);
    else removeEntity(this.#folder, name);
    await this.#confirm(name, false);
  }

  #names(): string[] {
    return this.#shared?.entities.map(({ name }) => name) ?? namesIn(this.#folder);
  }

  /** Asking makes a running registry read the folder now. Its answer shows whether that is the folder we wrote to. */
  async #confirm(name: string, trusted: boolean): Promise<void> {
    const answer = this.#shared ? undefined : await ask(this.registry);
    if (!answer || answer.entities.some((entity) => entity.name === name) === trusted) return;
    throw new MeshError(
      `The registry at ${this.registry?.url} ${trusted ? "does not trust" : "still trusts"} ${name}.`,
      {
        code: "NOT_APPLIED",
        hint: "Run this command on the registry's machine, with its MCP_MESH_HOME or MCP_MESH_TRUST_DIR.",
      },
    );
  }
}

async function ask(registry: RegistryClient | undefined): Promise<Listing | undefined> {
  try {
    return await registry?.get<Listing>("/admin/entities");
  } catch (error) {
    if (codeOf(error) === REGISTRY_UNREACHABLE) return undefined;
    throw error;
  }
}

async function send(registry: RegistryClient, method: string, name: string, body?: object): Promise<void> {
  const response = await registry.send(method, `/admin/entities/${name}`, { body });
  if (response.status !== 204) registry.read(response);
}
