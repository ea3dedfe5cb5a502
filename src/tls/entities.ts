import type { X509Certificate } from "node:crypto";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { EntityBundle } from "../protocol/identity.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import { type EntitySummary, type Rights, restrictedTo, UNRESTRICTED } from "../protocol/partners.js";
import type { Env } from "../system/env.js";
import { readBytes, replaceFile } from "../system/files.js";
import { caFileIn } from "./ca-folder.js";
import { entityOf, expiryOf, parseAuthorities, parseCertificates, subjectOf, toPem } from "./certificates.js";
import { readTlsConfig, tlsFolder } from "./config.js";

// Trusted partners are the files <name>.pem of one folder, which the registry watches. Replicas also share some.

export interface Entity {
  name: string;
  certificates: X509Certificate[];
  rights: Rights;
}

/**
 * An entity's rights are one line of text before its certificates, which readers of PEM pass over. So the two are
 * stored and replaced together, in a file or in a row.
 */
const RIGHTS_LINE = /meshctl-rights:(.*)/;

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
      if (entities.some((entity) => entity.name === name)) {
        throw new Error("the database has one of that name.");
      }
      const content = read();
      entities.push({ ...checkEntity(name, content, source, entities, own), rights: rightsIn(content, source) });
    } catch (error) {
      problems.push(`The entity "${name}" is not trusted: ${messageOf(error)}`);
    }
  };
  for (const { name, pem } of shared) {
    add(name, "the database", () => Buffer.from(pem));
  }
  for (const name of namesIn(folder)) {
    add(name, pathOf(folder, name), () => readBytes(pathOf(folder, name)));
  }
  return { entities, problems };
}

/**
 * The entity with these CAs, if it can be trusted beside the `known` ones. It keeps the rights of a namesake that it
 * would replace. `content` comes from the partner, so any rights that it states are ignored.
 */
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
  const rights = known.find((other) => other.name === name)?.rights ?? restrictedTo(undefined);
  const entity = { name, certificates: parseAuthorities(content, source), rights };
  checkDistinct(
    entity,
    known.filter((other) => other.name !== name),
    own,
  );
  return entity;
}

export function writeEntity(folder: string, entity: Entity): void {
  replaceFile(pathOf(folder, entity.name), storedText(entity), 0o644);
}

export function storedText({ certificates, rights }: Entity): string {
  const line = rights.restricted ? `meshctl-rights: ${JSON.stringify({ may_offer: rights.mayOffer })}\n` : "";
  return line + toPem(certificates);
}

/** A line that cannot be read is an error, because to ignore it would give the partner every right. */
function rightsIn(content: Buffer, source: string): Rights {
  // Without its zero bytes, a file that an editor has saved as UTF-16 still shows the line.
  const text = content.toString().replaceAll("\0", "");
  if (!text.includes("meshctl-rights")) {
    return UNRESTRICTED;
  }
  const stated = tryParseJson(RIGHTS_LINE.exec(text)?.[1] ?? "");
  if (!isObject(stated) || Object.keys(stated).some((key) => key !== "may_offer")) {
    throw new MeshError(`its meshctl-rights line in ${source} is damaged.`, { code: "INVALID_INPUT" });
  }
  return restrictedTo(stated.may_offer);
}

export function removeEntity(folder: string, name: string): void {
  rmSync(pathOf(folder, name));
}

export function bundleOf({ name, certificates }: Entity): EntityBundle {
  return { name, pem: toPem(certificates) };
}

export function summarise({ name, certificates, rights }: Entity): EntitySummary {
  const expires = new Date(Math.min(...certificates.map(expiryOf))).toISOString().slice(0, 10);
  return {
    name,
    subject: certificates.map(subjectOf).join("; "),
    expires,
    fingerprints: certificates.map(({ fingerprint256 }) => fingerprint256),
    restricted: rights.restricted,
    may_offer: rights.mayOffer,
  };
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
    if (other.name === name) {
      throw new MeshError(`"${name}" is the name of this mesh's own entity.`, { code: "INVALID_INPUT" });
    }
    if (other.certificates.some((known) => certificates.some(({ publicKey }) => publicKey.equals(known.publicKey)))) {
      throw new MeshError(`This CA belongs to the entity "${other.name}" already.`, { code: "INVALID_INPUT" });
    }
  }
}

/** Our own entity, as a listing shows it. `name` is that of the CA which issued our certificate, if we have one. */
export function summariseOwn(
  own: readonly X509Certificate[],
  name = own[0] && entityOf(own[0]),
): EntitySummary | undefined {
  const certificates = own.filter((certificate) => entityOf(certificate) === name);
  return name && certificates.length > 0 ? summarise({ name, certificates, rights: UNRESTRICTED }) : undefined;
}

/** This mesh's own CAs, as far as files show them. */
export function ownAuthorities(env: Env): X509Certificate[] {
  const config = readTlsConfig(env);
  const folder = config?.source.provider === "join" ? config.source.folder : tlsFolder(env);
  const paths = [caFileIn(folder), config?.caFile ?? ""].filter(existsSync);
  return paths.flatMap((path) => parseCertificates(readBytes(path), path));
}
