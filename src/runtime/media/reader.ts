import { callError } from "../../protocol/call-errors.js";
import { MeshError } from "../../protocol/errors.js";
import type { Identity } from "../../protocol/identity.js";
import { findResourceLinks, type ResourceLink } from "../../protocol/links.js";
import type { FoundFile } from "./backend.js";
import { keyIn, nameIn, shownName, spellingsOf } from "./keys.js";
import { type Makers, readFromMaker } from "./remote.js";
import { refuseExpired, type Store } from "./stores.js";
import { limited } from "./transfer.js";
import type { MediaReadOptions, MediaSource, OpenedMedia } from "./types.js";

const MAX_URI_LENGTH = 4096;

/** Another agent that a file is read for. It must not get what it could not have read itself. */
export interface Principal {
  /** Undefined if it showed no certificate. */
  identity?: Identity;
  /** It is of another entity, so it is taken to share no store with us. */
  isPartner?: boolean;
}

/** Opens a file in the store, or else at the agent that made it. Nothing else is ever read or asked. */
export async function openFile(
  store: Store,
  makers: Makers | undefined,
  source: MediaSource,
  options: MediaReadOptions,
  principal?: Principal,
): Promise<OpenedMedia> {
  const { uri, name, mimeType } = linkIn(source);
  const { maxBytes = store.settings.maxBytes, signal } = options;
  if (!(maxBytes >= 0) || uri.length > MAX_URI_LENGTH) {
    const problem =
      maxBytes >= 0 ? `A URI may have ${MAX_URI_LENGTH} characters.` : "maxBytes must be a size in bytes.";
    throw new MeshError(problem, { code: "INVALID_INPUT" });
  }
  // A link that was given no name has the end of its URI for one.
  const linkName = name === uri.split("/").at(-1) ? undefined : name;
  const limit = (file: FoundFile): OpenedMedia => {
    const named = { ...file, name: linkName || shownName(file.name) || nameIn(uri) || "file" };
    return limited(named, { store: store.settings.maxBytes, reader: maxBytes }, signal);
  };

  const key = /^(file|s3):\/\//.test(uri) ? keyIn(uri) : undefined;
  // Only a file's maker knows its rules, so it is asked even if the file is at hand.
  const stored = principal && key?.maker ? undefined : await store.get(asStored(uri, name));
  if (stored && principal && (principal.isPartner || stored.record?.restricted || keyIn(stored.path)?.maker)) {
    stored.stream.destroy();
    throw callError("ACCESS_DENIED", "This file is not read for another agent.");
  }
  if (stored) {
    // MCP Mesh's local store forgets the type, so its link knows better.
    return limit({
      ...stored,
      name: stored.record?.filename,
      mimeType: stored.record?.mimeType ?? mimeType ?? stored.mimeType,
    });
  }
  if (key?.maker && makers) {
    refuseExpired(uri);
    return limit(await readFromMaker(makers, key, key.maker, options, principal?.identity));
  }
  const hint = "Give its maker and its reader the same MCP_MESH_MEDIA_STORAGE variables.";
  if (store.backend.pathsOf(uri).length > 0) {
    throw callError("NOT_FOUND", `${uri} is not in the media store.`, { hint });
  }
  throw callError("ACCESS_DENIED", `${uri.split("?")[0]} is outside the media store.`, { hint });
}

/** Python escapes a space in a link but not a `%`, so only the link's name tells `a b` from `a%20b`. */
function asStored(uri: string, name = ""): string {
  const start = uri.lastIndexOf("/") + 1;
  const isSameName = spellingsOf(name).at(-1) === spellingsOf(uri.slice(start)).at(-1);
  return isSameName ? uri.slice(0, start) + name : uri;
}

function linkIn(source: MediaSource): Partial<ResourceLink> & { uri: string } {
  const [link, ...others] = findResourceLinks(source);
  if (others.length > 0) {
    throw new MeshError(`The result has ${others.length + 1} links, where one was expected.`, {
      code: "INVALID_INPUT",
      hint: "Choose among them with findResourceLinks().",
    });
  }
  const uri = typeof source === "string" ? source : (source as { uri?: unknown } | null | undefined)?.uri;
  if (link) {
    return link;
  }
  if (typeof uri === "string" && uri !== "") {
    return { uri };
  }
  throw new MeshError("Expected a media URI, a link, or a result with a link.", { code: "INVALID_INPUT" });
}
