import { UriTemplate } from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import { isObject, type JsonObject } from "../protocol/json.js";
import type { Call } from "../runtime/call.js";
import type { MeshServer } from "./mesh-server.js";

/** `meshctl://files/note://1` is `note://1` at the server `files`. */
const QUALIFIED = /^meshctl:\/\/([\w-]+)\/(.+)$/s;
const LINKS = { max: 10_000, maxSize: 4 * 1024 * 1024, sizeCalculation: (_: unknown, key: string) => key.length };

/** Where a URI leads. `uri` is what the server calls it. */
export interface Route {
  server: MeshServer;
  uri: string;
}

/**
 * Which server a resource is at. URIs stay as they are, so that the links and texts that hold them still work. Only one
 * that an earlier server lists too gets the name of its own before it.
 */
export class ResourceRoutes {
  /** Those that serve resources, by label. */
  servers = new Map<string, MeshServer>();
  /** The first server that lists each URI, and each template. */
  readonly #listed = { uri: new Map<string, MeshServer>(), uriTemplate: new Map<string, MeshServer>() };
  /** The server that has last named a URI in a result or a listing of tools: to one session, and to anyone. */
  readonly #linked = new LRUCache<string, MeshServer>(LINKS);

  /** Takes in a whole list of all servers, and gives its entries with the URIs that clients are to use. */
  noteListed(field: "uri" | "uriTemplate", entries: [MeshServer, JsonObject][]): JsonObject[] {
    const listed = this.#listed[field];
    listed.clear();
    return entries.map(([server, entry]) => {
      const uri = String(entry[field]);
      const first = listed.get(uri) ?? server;
      listed.set(uri, first);
      return first === server ? entry : { ...entry, [field]: `meshctl://${server.label}/${uri}` };
    });
  }

  /** A link need not be in any list, and its agent need not be one whose resources the filters select. */
  noteLinks(content: readonly unknown[], server: MeshServer, call: Call): void {
    for (const item of content) {
      const link = isObject(item) && item.type === "resource" ? item.resource : item;
      if (isObject(link) && typeof link.uri === "string") {
        this.#linked.set(`${call.sessionId} ${link.uri}`, server);
        this.#linked.set(` ${link.uri}`, server);
      }
    }
  }

  /** The same for the page of an MCP app, which its tool names. */
  notePageOf({ _meta }: JsonObject, server: MeshServer): void {
    const uri = isObject(_meta) && isObject(_meta.ui) ? _meta.ui.resourceUri : undefined;
    if (typeof uri === "string") {
      this.#linked.set(` ${uri}`, server);
    }
  }

  /** Undefined if nothing that has been listed or linked so far says where it is. It takes a template too. */
  find(uri: string, call?: Call): Route | undefined {
    const [, label = "", own = ""] = QUALIFIED.exec(uri) ?? [];
    const named = this.servers.get(label);
    if (named) {
      return { server: named, uri: own };
    }
    const candidates = [
      call?.sessionId === undefined ? undefined : this.#linked.get(`${call.sessionId} ${uri}`),
      this.#listed.uri.get(uri),
      this.#listed.uriTemplate.get(uri),
      this.#linked.get(` ${uri}`),
    ];
    const server = candidates.map((each) => this.#current(each)).find(Boolean) ?? this.#current(this.#byTemplate(uri));
    return server && { server, uri };
  }

  /** The server to try for a URI that none has listed: the only one, or else the only one with URIs of its scheme. */
  guess(uri: string): Route | undefined {
    const scheme = uri.slice(0, uri.indexOf(":") + 1);
    const listed = [...this.#listed.uri, ...this.#listed.uriTemplate];
    const withScheme = listed.filter(([each]) => scheme && each.startsWith(scheme)).map(([, { label }]) => label);
    const [label, another] = this.servers.size === 1 ? this.servers.keys() : new Set(withScheme);
    const server = label !== undefined && another === undefined ? this.servers.get(label) : undefined;
    return server && { server, uri };
  }

  /** An agent that has restarted has another binding. */
  #current(server: MeshServer | undefined): MeshServer | undefined {
    return server && (this.servers.get(server.label) ?? (server.binding.connected ? server : undefined));
  }

  #byTemplate(uri: string): MeshServer | undefined {
    for (const [template, server] of this.#listed.uriTemplate) {
      try {
        if (new UriTemplate(template).match(uri)) {
          return server;
        }
      } catch {
        // A malformed template matches nothing.
      }
    }
    return undefined;
  }
}
