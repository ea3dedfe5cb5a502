import { messageOf } from "../protocol/errors.js";
import { RpcError } from "../protocol/failures.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { RPC_CODE } from "../protocol/json-rpc.js";
import { withoutFlawedFields } from "../protocol/listed-tools.js";
import { readAllPages } from "../protocol/paging.js";
import type { Call } from "../runtime/call.js";
import type { Host } from "../runtime/host.js";
import {
  RELAYED_METHODS,
  type RelayedMethod,
  RelayedServer,
  type ServerBehind,
} from "../runtime/offerings/relayed-server.js";
import { LogThrottle } from "../system/log-throttle.js";
import { forwardMethod, type MeshServer } from "./mesh-server.js";
import { prefixOf, publicNames } from "./names.js";
import { ResourceRoutes, type Route } from "./resource-routes.js";
import { Watches } from "./watches.js";

/** One slow server must not hold up the list of all the others for long. */
const LIST_SECONDS = 10;

interface Served {
  server: MeshServer;
  serves: unknown[];
  instructions: string | undefined;
}

/** The resources, prompts and instructions of the agents behind a gateway, as those of one server. */
export class ExposedExtras implements ServerBehind {
  readonly relayed: RelayedServer;
  readonly resources = new ResourceRoutes();
  readonly #host: Host;
  readonly #bareNames: boolean;
  readonly #warnings: LogThrottle;
  readonly #watches: Watches;
  #served: Served[] = [];
  /** By the name that clients see, as of the last listing. */
  #prompts = new Map<string | undefined, { label: string; name: unknown }>();

  constructor(host: Host, bareNames: boolean) {
    this.#host = host;
    this.#bareNames = bareNames;
    this.#warnings = new LogThrottle(host.log.warn);
    this.relayed = new RelayedServer(this, host.config.name);
    this.#watches = new Watches(host.log, (notification) => this.relayed.announce(notification));
    host.onStop(() => this.#watches.close());
  }

  /** One server's are passed on as they are. Several servers' each get a heading that says whose they are. */
  get instructions(): string | undefined {
    const given = this.#served.filter(({ instructions }) => instructions);
    if (given.length <= 1) {
      return given[0]?.instructions;
    }
    const section = ({ server: { label, address }, instructions }: Served): string => {
      const naming = `The names of this server's tools and prompts start with "${prefixOf(address)}".`;
      return [`# ${label}`, ...(this.#bareNames ? [] : [naming]), instructions].join("\n\n");
    };
    return given.map(section).join("\n\n");
  }

  /** Takes each agent that serves more than tools, with what it has registered of that. */
  update(entries: [MeshServer, JsonObject][]): void {
    const before = this.#served;
    this.#served = entries
      .map(([server, { serves, instructions }]) => ({
        server,
        serves: Array.isArray(serves) ? serves : [],
        instructions: typeof instructions === "string" ? instructions : undefined,
      }))
      .sort((a, b) => compareServers(a.server, b.server));
    this.resources.servers = new Map(serving(this.#served, "resources").map((server) => [server.label, server]));
    this.#watches.update(this.#served.filter(({ serves }) => serves.length > 0).map(({ server }) => server));

    for (const list of ["resources", "prompts"]) {
      const labelsIn = (served: Served[]): string =>
        serving(served, list)
          .map(({ label }) => label)
          .join();
      if (labelsIn(before) !== labelsIn(this.#served)) {
        this.relayed.announce({ method: `notifications/${list}/list_changed` });
      }
    }
  }

  async request(method: RelayedMethod, params: JsonObject, call: Call): Promise<JsonObject> {
    switch (method) {
      case "resources/list":
        return { resources: await this.#listResources(call) };
      case "resources/templates/list":
        return { resourceTemplates: await this.#listTemplates(call) };
      case "prompts/list":
        return { prompts: await this.#listPrompts(call) };
      case "resources/read":
        return this.#read(params, call);
      case "prompts/get":
        return this.#getPrompt(params, call);
      case "completion/complete":
        return this.#complete(params, call);
    }
  }

  async subscribe(uri: string): Promise<void> {
    await this.#watches.subscribe(uri, await this.#route(uri, undefined));
  }

  unsubscribe(uri: string): void {
    this.#watches.unsubscribe(uri);
  }

  async #listResources(call: Call | undefined): Promise<JsonObject[]> {
    return this.resources.noteListed("uri", await this.#listAll("resources/list", "resources", "uri", call));
  }

  async #listTemplates(call: Call | undefined): Promise<JsonObject[]> {
    const listed = await this.#listAll("resources/templates/list", "resourceTemplates", "uriTemplate", call);
    return this.resources.noteListed("uriTemplate", listed);
  }

  async #listPrompts(call: Call): Promise<JsonObject[]> {
    const listed = await this.#listAll("prompts/list", "prompts", "name", call);
    const addresses = listed.map(([{ address }, { name }]) => ({ ...address, tool: String(name) }));
    const names = publicNames(addresses, this.#bareNames);
    this.#prompts = new Map(listed.map(([{ label }, { name }], position) => [names[position], { label, name }]));
    return listed.map(([, prompt], position) => {
      const args = Array.isArray(prompt.arguments)
        ? prompt.arguments.filter(isObject).map(withoutFlawedFields)
        : undefined;
      return { ...prompt, name: names[position], arguments: args };
    });
  }

  /** Asks every server for a whole list. An entry that lacks `idField` is of no use. A server that fails is left out. */
  async #listAll(
    method: RelayedMethod,
    key: string,
    idField: string,
    call: Call | undefined,
  ): Promise<[MeshServer, JsonObject][]> {
    const listOf = async (server: MeshServer): Promise<[MeshServer, JsonObject][]> => {
      const readPage = (params: JsonObject): Promise<JsonObject> =>
        forwardMethod(this.#host, server, call, { method, params, timeout: LIST_SECONDS });
      try {
        const entries = (await readAllPages(readPage, key))
          .filter(isObject)
          .filter((entry) => typeof entry[idField] === "string");
        const named = (entry: JsonObject): JsonObject =>
          typeof entry.name === "string" ? entry : { ...entry, name: entry[idField] };
        return entries.map((entry) => [server, withoutFlawedFields(named(entry))]);
      } catch (error) {
        if (!(error instanceof RpcError && error.body.code === RPC_CODE.methodNotFound)) {
          this.#warnings.log(server.label, `${method} leaves out ${server.label}: ${messageOf(error)}`);
        }
        return [];
      }
    };
    const servers = serving(this.#served, RELAYED_METHODS[method].capability);
    return (await Promise.all(servers.map(listOf))).flat();
  }

  async #route(uri: unknown, call: Call | undefined): Promise<Route> {
    const text = String(uri);
    const known = this.resources.find(text, call);
    if (!known && this.resources.servers.size > 1) {
      await Promise.all([this.#listResources(call), this.#listTemplates(call)]);
    }
    const route = known ?? this.resources.find(text, call) ?? this.resources.guess(text);
    if (!route) {
      throw new RpcError({ code: RPC_CODE.invalidParams, message: `Resource not found: ${text}`, data: { uri } });
    }
    return route;
  }

  async #read(params: JsonObject, call: Call): Promise<JsonObject> {
    const { server, uri } = await this.#route(params.uri, call);
    const result = await forwardMethod(this.#host, server, call, {
      method: "resources/read",
      params: { ...params, uri },
    });
    if (!Array.isArray(result.contents)) {
      return result;
    }
    const asRequested = (part: JsonObject): JsonObject => (part.uri === uri ? { ...part, uri: params.uri } : part);
    return { ...result, contents: result.contents.filter(isObject).map(withoutFlawedFields).map(asRequested) };
  }

  async #getPrompt(params: JsonObject, call: Call): Promise<JsonObject> {
    const { server, name } = await this.#findPrompt(params.name, call);
    const result = await forwardMethod(this.#host, server, call, {
      method: "prompts/get",
      params: { ...params, name },
    });
    const messages = Array.isArray(result.messages) ? result.messages.filter(isObject) : [];
    this.resources.noteLinks(
      messages.map(({ content }) => content),
      server,
      call,
    );
    return withoutFlawedFields(result);
  }

  async #complete(params: JsonObject, call: Call): Promise<JsonObject> {
    const ref = isObject(params.ref) ? params.ref : {};
    const { server, ...own } =
      ref.type === "ref/prompt" ? await this.#findPrompt(ref.name, call) : await this.#route(ref.uri, call);
    const request = { method: "completion/complete", params: { ...params, ref: { ...ref, ...own } } };
    return forwardMethod(this.#host, server, call, request);
  }

  async #findPrompt(asked: unknown, call: Call): Promise<{ server: MeshServer; name: unknown }> {
    const text = String(asked);
    if (!this.#prompts.has(text)) {
      await this.#listPrompts(call);
    }
    const listed = this.#prompts.get(text);
    // A prompt that is not listed goes to the server that its name points to, which has the last word.
    const isItsServer = ({ label, address }: MeshServer): boolean =>
      listed ? label === listed.label : text.startsWith(prefixOf(address));
    const server = serving(this.#served, "prompts").find(isItsServer);
    if (!server) {
      throw new RpcError({ code: RPC_CODE.invalidParams, message: `There is no prompt "${text}".` });
    }
    return { server, name: listed ? listed.name : text.slice(prefixOf(server.address).length) };
  }
}

function serving(served: Served[], capability: string): MeshServer[] {
  return served.filter(({ serves }) => serves.includes(capability)).map(({ server }) => server);
}

/** Our own entity's come first, so that a partner cannot take over one of their URIs. */
function compareServers(a: MeshServer, b: MeshServer): number {
  const isPartner = ({ address }: MeshServer): number => Number(address.entity !== undefined);
  return isPartner(a) - isPartner(b) || Number(a.label > b.label) - Number(a.label < b.label);
}
