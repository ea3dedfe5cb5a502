import type { X509Certificate } from "node:crypto";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { EntityBundle } from "../protocol/identity.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { didYouMean } from "../protocol/suggest.js";
import type { Env } from "../system/env.js";
import { readBytes, replaceFile } from "../system/files.js";
import { entityOf, expiryOf, parseAuthorities, parseCertificates, subjectOf, toPem } from "./certificates.js";
import { readTlsConfig, tlsFolder } from "./config.js";

// Trusted partners are the files <name>.pem of one folder, which the registry watches.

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

/** The entities that can be trusted beside our `own` CAs, and what is wrong with the other files. */
export function readEntities(
  folder: string,
  own: readonly X509Certificate[],
): { entities: Entity[]; problems: string[] } {
  const entities: Entity[] = [];
  const problems: string[] = [];
  for (const name of namesIn(folder)) {
    try {
      const path = pathOf(folder, name);
      const entity = { name, certificates: parseAuthorities(readBytes(path), path) };
      checkDistinct(entity, entities, own);
      entities.push(entity);
    } catch (error) {
      problems.push(`The entity "${name}" is not trusted: ${messageOf(error)}`);
    }
  }
  return { entities, problems };
}

export function registerEntity(
  folder: string,
  name: string,
  caFile: string,
  own: readonly X509Certificate[],
  replace: boolean,
): Entity {
  const path = pathOf(folder, name);
  const entity = { name, certificates: parseAuthorities(readBytes(caFile), caFile) };
  if (existsSync(path) && !replace) {
    throw new MeshError(`The entity "${name}" is registered already.`, {
      code: "EXISTS",
      hint: "Add --force to replace its CA.",
    });
  }
  checkDistinct(
    entity,
    readEntities(folder, own).entities.filter((other) => other.name !== name),
    own,
  );
  replaceFile(path, toPem(entity.certificates), 0o644);
  return entity;
}

export function revokeEntity(folder: string, name: string): void {
  const known = namesIn(folder);
  if (!known.includes(name)) {
    throw new MeshError(`No entity is named "${name}".`, {
      code: "NOT_FOUND",
      hint: didYouMean(name, known) ?? "`meshctl entity list` shows them.",
    });
  }
  rmSync(join(folder, `${name}.pem`));
}

export function bundleOf({ name, certificates }: Entity): EntityBundle {
  return { name, pem: toPem(certificates) };
}

export function summarise({ name, certificates }: Entity): EntitySummary {
  const expires = new Date(Math.min(...certificates.map(expiryOf))).toISOString().slice(0, 10);
  return { name, subject: certificates.map(subjectOf).join("; "), expires };
}

function namesIn(folder: string): string[] {
  const files = existsSync(folder) ? readdirSync(folder).sort() : [];
  return files.filter((file) => file.endsWith(".pem")).map((file) => file.slice(0, -".pem".length));
}

function pathOf(folder: string, name: string): string {
  const problem = labelProblem(name);
  if (!problem) return join(folder, `${name}.pem`);
  throw new MeshError(`The entity name "${name}" ${problem}.`, {
    code: "INVALID_INPUT",
    hint: `Try "${toLabel(name)}".`,
  });
}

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
