import { UriTemplate } from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import { RpcError } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { RPC_CODE } from "../protocol/json-rpc.js";
import { type Call, currentCall } from "../runtime/call.js";
import type { Lists } from "./lists.js";
import type { MeshServer } from "./mesh-server.js";

/** `meshctl://files/note://1` is `note://1` at the server `files`. */
const QUALIFIED = /^meshctl:\/\/([\w-]+)\/(.+)$/s;
const LINKS = { max: 10_000, maxSize: 4 * 1024 * 1024, sizeCalculation: (_: unknown, key: string) => key.length + 1 };

/** Where a URI leads. `uri` is what the server calls it. */
export interface Route {
  server: MeshServer;
  uri: string;
}

/**
 * The resources of the agents behind a gateway. URIs stay as they are, so that the texts that hold them still work. Only
 * one that belongs to an earlier server too gets the name of its own before it.
 */
export class ExposedResources {
  readonly #lists: Lists;
  /** Those that serve resources, by label. */
  #servers = new Map<string, MeshServer>();
  /** The first server that lists each URI, and each template. */
  #owners = { resources: new Map<string, MeshServer>(), resourceTemplates: new Map<string, MeshServer>() };
  /** Set while `#owners` is of the present lists. */
  #knowingOwners: Promise<unknown> | undefined;
  /** What has last been linked to under a URI: for one session, and for anyone. */
  readonly #links = new LRUCache<string, Route>(LINKS);

  constructor(lists: Lists) {
    this.#lists = lists;
  }

  set servers(servers: MeshServer[]) {
    this.#servers = new Map(servers.map((server) => [server.label, server]));
  }

  onListChanged(): void {
    this.#knowingOwners = undefined;
  }

  async list(list: "resources" | "resourceTemplates", call: Call | undefined): Promise<JsonObject[]> {
    const entries = await this.#lists.read(list, this.#servers.values(), call);
    const owners = new Map<string, MeshServer>();
    for (const { id, server } of entries) {
      owners.set(id, owners.get(id) ?? server);
    }
    this.#owners[list] = owners;
    const field = list === "resources" ? "uri" : "uriTemplate";
    return entries.map(({ id, server, fields }) =>
      owners.get(id) === server ? fields : { ...fields, [field]: qualify(server, id) },
    );
  }

  /**
   * Notes where the links among some content lead, and mends those whose URI would lead to another server. A link need
   * not be in any list, and its agent need not be one whose resources the filters select. Undefined if there are none.
   */
  adoptLinks(content: readonly unknown[], server: MeshServer, call: Call): Promise<void> | undefined {
    const links = content.flatMap(linkIn);
    return links.length > 0 ? this.#adopt(links, server, call) : undefined;
  }

  /** The page of an MCP app is named by its tool. */
  notePageOf({ _meta }: JsonObject, server: MeshServer): void {
    const uri = isObject(_meta) && isObject(_meta.ui) ? _meta.ui.resourceUri : undefined;
    if (typeof uri === "string") {
      this.#links.set(uri, { server, uri });
    }
  }

  /** It takes a template too. */
  async find(uri: string, call: Call | undefined): Promise<Route> {
    const [, label = "", own = ""] = QUALIFIED.exec(uri) ?? [];
    const named = this.#servers.get(label);
    if (named) {
      return { server: named, uri: own };
    }
    if (this.#servers.size > 1) {
      await this.#knowOwners();
    }
    let route = this.#known(uri, call);
    if (!route && this.#servers.size > 1) {
      // Not every server says when its list has changed.
      this.onListChanged();
      await this.#knowOwners();
      route = this.#known(uri, call);
    }
    route ??= this.#guess(uri);
    if (!route) {
      throw new RpcError({ code: RPC_CODE.invalidParams, message: `Resource not found: ${uri}`, data: { uri } });
    }
    return route;
  }

  async #adopt(links: Link[], server: MeshServer, call: Call): Promise<void> {
    if ([...this.#servers.keys()].some((label) => label !== server.label)) {
      await this.#knowOwners();
    }
    for (const link of links) {
      const route = { server, uri: link.uri };
      if ((this.#ownerOf(link.uri)?.label ?? server.label) !== server.label) {
        link.uri = qualify(server, link.uri);
      }
      this.#links.set(link.uri, route).set(`${call.sessionId} ${link.uri}`, route);
    }
  }

  /** The listing is for no one client, so no one's cancellation ends it. */
  #knowOwners(): Promise<unknown> {
    const listBoth = (): Promise<unknown> =>
      Promise.all([this.list("resources", undefined), this.list("resourceTemplates", undefined)]);
    this.#knowingOwners ??= currentCall.exit(listBoth);
    return this.#knowingOwners;
  }

  #known(uri: string, call: Call | undefined): Route | undefined {
    const owner = this.#ownerOf(uri);
    if (owner) {
      return { server: owner, uri };
    }
    const link = this.#links.get(`${call?.sessionId} ${uri}`) ?? this.#links.get(uri);
    // An agent that has restarted has another binding.
    const server = link && (this.#servers.get(link.server.label) ?? link.server);
    return link && server?.binding.connected ? { server, uri: link.uri } : undefined;
  }

  #ownerOf(uri: string): MeshServer | undefined {
    const { resources, resourceTemplates } = this.#owners;
    const byTemplate = (): MeshServer | undefined =>
      [...resourceTemplates].find(([template]) => fits(template, uri))?.[1];
    const owner = resources.get(uri) ?? resourceTemplates.get(uri) ?? byTemplate();
    return owner && this.#servers.get(owner.label);
  }

  /** The server to try for a URI that none has listed: the only one, or else the only one with URIs of its scheme. */
  #guess(uri: string): Route | undefined {
    const scheme = uri.slice(0, uri.indexOf(":") + 1);
    const listed = [...this.#owners.resources, ...this.#owners.resourceTemplates];
    const withScheme = listed.filter(([each]) => scheme && each.startsWith(scheme)).map(([, { label }]) => label);
    const [label, another] = this.#servers.size === 1 ? this.#servers.keys() : new Set(withScheme);
    const server = label !== undefined && another === undefined ? this.#servers.get(label) : undefined;
    return server && { server, uri };
  }
}

type Link = { uri: string };

/** The part of a content item that has a URI: a link, or an embedded resource. */
function linkIn(item: unknown): Link[] {
  const link = isObject(item) && item.type === "resource" ? item.resource : item;
  return isObject(link) && typeof link.uri === "string" ? [link as Link] : [];
}

function qualify({ label }: MeshServer, uri: string): string {
  return `meshctl://${label}/${uri}`;
}

function fits(template: string, uri: string): boolean {
  try {
    return new UriTemplate(template).match(uri) !== null;
  } catch {
    // A malformed template fits nothing.
    return false;
  }
}
