// `meshctl call --attach`

import { createReadStream } from "node:fs";
import { access, constants, readFile, stat } from "node:fs/promises";
import { basename } from "node:path";
import type { RegistryClient } from "../net/registry-client.js";
import { callError } from "../protocol/call-errors.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { isObject, type JsonObject, tryParseJson } from "../protocol/json.js";
import type { ListedTool } from "../protocol/listing.js";
import { guessMimeType, takesMedia } from "../protocol/media-types.js";
import { type AgentAddress, refusalBy } from "../runtime/media/remote.js";
import type { Store } from "../runtime/media/stores.js";
import { fileError } from "../system/files.js";
import type { CallRequest } from "./call.js";
import { inlineFieldOf, inlineFormOf, readInline } from "./inline-files.js";
import { addressAt, addressOf, TRANSFER_MS } from "./media-addresses.js";

interface Attachment {
  parameter: string;
  file: string;
  size: number;
}

export interface Attaching {
  registry: RegistryClient;
  request: CallRequest;
  providers: ListedTool[];
  store: Store;
  note(message: string): void;
}

/** The call's arguments, with a URI or the bytes for each `[PARAMETER=]FILE`. */
export async function attachFiles(given: readonly string[], attaching: Attaching): Promise<JsonObject> {
  const { request, providers } = attaching;
  const schema = providers[0]?.tool.input_schema;
  const properties = isObject(schema?.properties) ? schema.properties : undefined;
  const attachments = await Promise.all(given.map((text) => readAttachment(text, properties, request.args)));

  const parameters = [...new Set(attachments.map(({ parameter }) => parameter))].map((name) => {
    const files = attachments.filter(({ parameter }) => parameter === name);
    const described = properties?.[name];
    const isList = described === undefined ? files.length > 1 : isListSchema(described);
    if (!isList && files.length > 1) {
      throw invalid(`"${name}" takes one file, but ${files.length} were attached.`);
    }
    const form = inlineFormOf(described);
    const field = form ? undefined : inlineFieldOf(described);
    if (field !== undefined) {
      throw invalid(
        `--attach cannot set "${field}", which is a field inside "${name}".`,
        "Put the file's bytes there as base64, and pass the arguments with --file.",
      );
    }
    return { name, files, isList, form };
  });
  checkInlineSize(
    parameters.flatMap(({ files, form }) => (form ? files : [])),
    request.maxBytes,
  );

  const entries: [string, unknown][] = [];
  for (const { name, files, isList, form } of parameters) {
    const values: unknown[] = [];
    for (const attachment of files) {
      values.push(await (form ? readInline(attachment.file, form) : uriOf(attachment, attaching)));
    }
    entries.push([name, isList ? values : values[0]]);
  }
  return { ...request.args, ...Object.fromEntries(entries) };
}

function checkInlineSize(attachments: Attachment[], maxBytes: number): void {
  const base64Bytes = attachments.reduce((sum, { size }) => sum + Math.ceil(size / 3) * 4, 0);
  if (base64Bytes > maxBytes) {
    throw invalid(
      `As base64, the files take ${base64Bytes} bytes, and a call may have ${maxBytes}.`,
      "Raise MCP_MESH_MAX_BODY_BYTES, for this command and for the agent.",
    );
  }
}

async function uriOf(attachment: Attachment, attaching: Attaching): Promise<string> {
  return (await sendToAgent(attachment, attaching)) ?? putInStore(attachment, attaching);
}

async function readAttachment(text: string, properties: JsonObject | undefined, args: JsonObject): Promise<Attachment> {
  const names = Object.keys(properties ?? {});
  // A form's field may have a name such as `files[]`.
  const named = names.find((name) => text.startsWith(`${name}=`)) ?? /^([\w-]+)=/.exec(text)?.[1];
  const file = named === undefined ? text : text.slice(named.length + 1);
  const parameter = named ?? onlyMediaParameter(properties ?? {}, file);
  if (Object.hasOwn(args, parameter)) {
    throw invalid(`"${parameter}" is given both in the arguments and with --attach.`);
  }
  if (names.length > 0 && !names.includes(parameter)) {
    throw invalid(`The tool has no parameter "${parameter}".`, `It has ${names.join(", ")}.`);
  }
  const stats = await access(file, constants.R_OK)
    .then(() => stat(file))
    .catch((error) => {
      throw fileError("read", file, error);
    });
  if (!stats.isFile()) {
    throw invalid(`${file} is not a regular file.`);
  }
  return { parameter, file, size: stats.size };
}

function onlyMediaParameter(properties: JsonObject, file: string): string {
  const names = Object.keys(properties);
  const media = names.filter((name) => takesMedia(properties[name]));
  const [only, ...others] = media.length > 0 ? media : names.filter((name) => inlineFormOf(properties[name]));
  if (only === undefined || others.length > 0) {
    throw invalid(`It is not clear which parameter takes ${file}.`, `Write --attach ${only ?? "PARAMETER"}=${file}.`);
  }
  return only;
}

function isListSchema(schema: unknown): boolean {
  return isObject(schema) && ([schema.type].flat().includes("array") || [schema.anyOf].flat().some(isListSchema));
}

/** Puts a file into the store of the agent that is called. Undefined if that agent does not take it. */
async function sendToAgent({ file, size }: Attachment, attaching: Attaching): Promise<string | undefined> {
  const { registry, request } = attaching;
  const recipient = size <= request.maxBytes ? recipientOf(attaching) : undefined;
  if (!recipient) {
    return undefined;
  }
  const { address, tool } = recipient;
  const path = `${address.prefix}/media?${new URLSearchParams({ tool, name: basename(file) })}`;
  const body = await readFile(file);
  const headers = { ...address.headers, "content-type": guessMimeType(file), "content-length": `${body.length}` };
  const { status, text } = await registry.http
    .request(address.peer, { method: "POST", path, headers, body }, { timeoutMs: TRANSFER_MS, maxBytes: 64 * 1024 })
    .catch((error) => {
      throw callError("UNAVAILABLE", `Cannot send ${file} to ${address.name}: ${messageOf(error)}.`);
    });
  const stored = tryParseJson(text);
  if (status === 201 && isObject(stored) && typeof stored.uri === "string") {
    return stored.uri;
  }
  if (status === 404 || status === 405) {
    return undefined;
  }
  throw refusalBy(address, status, text);
}

function recipientOf({ registry, request, providers }: Attaching): { address: AgentAddress; tool: string } | undefined {
  const { agentUrl, target } = request;
  if (agentUrl) {
    return { address: addressAt(agentUrl, request), tool: target.slice(target.indexOf(":") + 1) };
  }
  const [best] = providers;
  // A name that stands for different tools is refused by the call, so none of them is to get the file.
  const isOneTool = providers.every(
    (each) => each.capability === best?.capability && each.namespace === best.namespace,
  );
  if (!best || !isOneTool || best.agent.runtime !== "typescript" || !best.agent.endpoint.startsWith("http")) {
    return undefined;
  }
  return { address: addressOf(best.agent, registry, request), tool: best.tool.function_name };
}

async function putInStore({ file }: Attachment, { store, note }: Attaching): Promise<string> {
  const data = { [Symbol.asyncIterator]: () => createReadStream(file)[Symbol.asyncIterator]() };
  const { uri } = await store.put({ data, filename: basename(file) });
  note(`Stored ${file} as ${uri}. The agent needs the same store to read it.`);
  return uri;
}

function invalid(message: string, hint?: string): MeshError {
  return new MeshError(message, { code: "INVALID_INPUT", hint });
}
