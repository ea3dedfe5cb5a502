// Reading a file from the agent that made it. A link only names that agent. Its address comes from the registry.

import type { HttpClient, Peer } from "../../net/client.js";
import type { RegistryClient } from "../../net/registry-client.js";
import { type CallErrorCode, callError } from "../../protocol/call-errors.js";
import { codeOf, type MeshError, messageOf } from "../../protocol/errors.js";
import { HEADER, type HeaderMap, pickHeaders } from "../../protocol/headers.js";
import { encodeIdentity, type Identity } from "../../protocol/identity.js";
import { isObject, tryParseJson } from "../../protocol/json.js";
import type { AgentEntry } from "../../protocol/listing.js";
import { UNKNOWN_TYPE } from "../../protocol/media-types.js";
import type { FoundFile } from "./backend.js";
import { type Key, type Maker, nameIn } from "./keys.js";
import { lengthOf, readErrorBody, requestStream } from "./transfer.js";
import type { MediaReadOptions } from "./types.js";

const MAX_REPLICAS_ASKED = 16;
const CODES: Record<number, CallErrorCode> = { 403: "ACCESS_DENIED", 404: "NOT_FOUND", 413: "TOO_LARGE" };

/** The way to an agent's routes. */
export interface AgentAddress {
  name: string;
  peer: Peer;
  /** What goes before the agent's own paths. */
  prefix: string;
  headers?: HeaderMap;
}

/** The other agents, as one reader reaches them. */
export interface Makers {
  http: HttpClient;
  find(maker: Maker): AsyncIterable<AgentAddress> | Iterable<AgentAddress>;
}

/**
 * The replica that made a file, and then the others of its name. One of those may have its disk, as after a restart.
 * `addressOf` gives undefined for an agent that must not be asked.
 */
export function registeredMakers(
  registry: RegistryClient,
  addressOf: (agent: AgentEntry) => AgentAddress | undefined,
): Makers {
  async function* find({ name, instance }: Maker): AsyncGenerator<AgentAddress> {
    const asked = new Set<string>();
    for (const filter of [{ id_suffix: instance }, undefined]) {
      const agents = await registry.agents({ status: "healthy", ...filter });
      for (const agent of agents) {
        const isDue = agent.name === name && !asked.has(agent.id) && asked.size < MAX_REPLICAS_ASKED;
        const address = isDue && /^https?:/.test(agent.endpoint) ? addressOf(agent) : undefined;
        if (address) {
          asked.add(agent.id);
          yield address;
        }
      }
    }
  }
  return { http: registry.http, find };
}

export async function readFromMaker(
  makers: Makers,
  key: Key,
  maker: Maker,
  options: MediaReadOptions,
  askedBy?: Identity,
): Promise<FoundFile> {
  const onBehalf = askedBy && { [HEADER.askedBy]: encodeIdentity(askedBy) };
  let failure: unknown;
  for await (const address of makers.find(maker)) {
    try {
      return await readAt(makers.http, { ...address, headers: { ...address.headers, ...onBehalf } }, key, options);
    } catch (error) {
      options.signal?.throwIfAborted();
      if (codeOf(error) === "ACCESS_DENIED") {
        throw error;
      }
      failure ??= error;
    }
  }
  const problem = `The file is not in this media store, and ${maker.name}, which made it, does not serve in the mesh.`;
  throw failure ?? callError("UNAVAILABLE", problem, { hint: "Start that agent, or give both the same store." });
}

/** The error for an answer of `/media` other than a success. */
export function refusalBy({ name }: AgentAddress, status: number, body: string): MeshError {
  const parsed = tryParseJson(body);
  const error = isObject(parsed) ? parsed.error : undefined;
  const said = isObject(error) ? error.message : error;
  const message = `${name} answered: ${typeof said === "string" ? said : `HTTP ${status}.`}`;
  return callError(CODES[status] ?? "UNAVAILABLE", message);
}

async function readAt(
  http: HttpClient,
  address: AgentAddress,
  key: Key,
  { headers: given = {}, signal }: MediaReadOptions,
): Promise<FoundFile> {
  const path = `${address.prefix}/media/${key.path}`;
  const request = { method: "GET", path, headers: { ...pickHeaders(given), ...address.headers } };
  const { status, headers, stream } = await requestStream(http, address.peer, request, signal).catch((error) => {
    throw callError("UNAVAILABLE", `Cannot read the file from ${address.name}: ${messageOf(error)}.`);
  });
  const size = lengthOf(headers);
  if (status !== 200 || size === undefined) {
    throw refusalBy(address, status, await readErrorBody(stream));
  }
  const [, encodedName = ""] = /filename\*=UTF-8''([^;]*)/.exec(headers["content-disposition"] ?? "") ?? [];
  return { stream, size, name: nameIn(encodedName), mimeType: headers["content-type"] ?? UNKNOWN_TYPE };
}
