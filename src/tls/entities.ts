import type { X509Certificate } from "node:crypto";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { EntityBundle } from "../protocol/identity.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import type { Env } from "../system/env.js";
import { readBytes, replaceFile } from "../system/files.js";
import { entityOf, expiryOf, parseAuthorities, parseCertificates, subjectOf, toPem } from "./certificates.js";
import { readTlsConfig, tlsFolder } from "./config.js";

// Trusted partners are the files <name>.pem of one folder, which the registry watches. Replicas also share some.

export interface Entity {
  name: string;
  certificates: X509Certificate[];
}

export interface EntitySummary {
  name: string;
  subject: string;
  /** YYYY-MM-DD. */
  expires: string;
}

/** The entities, in a folder or `shared` through a database, that can be trusted beside our `own` CAs, and what is wrong with the others. */
export function readEntities(
  folder: string,
  own: readonly X509Certificate[],
  shared: readonly EntityBundle[] = [],
): { entities: Entity[]; problems: string[] } {
  const entities: Entity[] = [];
  const problems: string[] = [];
  const add = (name: string, source: string, read: () => Buffer): void => {
    try {
      if (entities.some((entity) => entity.name === name)) throw new Error("the database has one of that name.");
      entities.push(checkEntity(name, read(), source, entities, own));
    } catch (error) {
      problems.push(`The entity "${name}" is not trusted: ${messageOf(error)}`);
    }
  };
  for (const { name, pem } of shared) add(name, "the database", () => Buffer.from(pem));
  for (const name of namesIn(folder)) add(name, pathOf(folder, name), () => readBytes(pathOf(folder, name)));
  return { entities, problems };
}

/** The entity with these CAs, if it can be trusted beside the `known` ones, whose namesake it would replace. */
export function checkEntity(
  name: string,
  content: Buffer,
  source: string,
  known: readonly Entity[],
  own: readonly X509Certificate[],
): Entity {
  const problem = labelProblem(name);
  if (problem) {
    throw new MeshError(`The entity name "${name}" ${problem}.`, {
      code: "INVALID_INPUT",
      hint: `Try "${toLabel(name)}".`,
    });
  }
  const entity = { name, certificates: parseAuthorities(content, source) };
  checkDistinct(
    entity,
    known.filter((other) => other.name !== name),
    own,
  );
  return entity;
}

export function writeEntity(folder: string, entity: Entity): void {
  replaceFile(pathOf(folder, entity.name), toPem(entity.certificates), 0o644);
}

export function removeEntity(folder: string, name: string): void {
  rmSync(pathOf(folder, name));
}

export function bundleOf({ name, certificates }: Entity): EntityBundle {
  return { name, pem: toPem(certificates) };
}

export function summarise({ name, certificates }: Entity): EntitySummary {
  const expires = new Date(Math.min(...certificates.map(expiryOf))).toISOString().slice(0, 10);
  return { name, subject: certificates.map(subjectOf).join("; "), expires };
}

export function namesIn(folder: string): string[] {
  const files = existsSync(folder) ? readdirSync(folder).sort() : [];
  return files.filter((file) => file.endsWith(".pem")).map((file) => file.slice(0, -".pem".length));
}

const pathOf = (folder: string, name: string): string => join(folder, `${name}.pem`);

/** A CA or a name that stood for two entities would let one pass for the other. */
function checkDistinct(
  { name, certificates }: Entity,
  others: readonly Entity[],
  own: readonly X509Certificate[],
): void {
  const ours = own.map((certificate) => ({ name: entityOf(certificate), certificates: [certificate] }));
  for (const other of [...ours, ...others]) {
    if (other.name === name)
      throw new MeshError(`"${name}" is the name of this mesh's own entity.`, { code: "INVALID_INPUT" });
    if (other.certificates.some((known) => certificates.some(({ publicKey }) => publicKey.equals(known.publicKey)))) {
      throw new MeshError(`This CA belongs to the entity "${other.name}" already.`, { code: "INVALID_INPUT" });
    }
  }
}

/** This mesh's own CAs, as far as files show them. */
export function ownAuthorities(env: Env): X509Certificate[] {
  const paths = [join(tlsFolder(env), "ca.pem"), readTlsConfig(env)?.caFile ?? ""].filter(existsSync);
  return paths.flatMap((path) => parseCertificates(readBytes(path), path));
}
