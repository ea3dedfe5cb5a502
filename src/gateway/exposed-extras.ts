import { asText, isObject, type JsonObject } from "../protocol/json.js";
import type { Notification } from "../protocol/json-rpc.js";
import { withoutFlawedFields } from "../protocol/listed-tools.js";
import type { Call } from "../runtime/call.js";
import type { Host } from "../runtime/host.js";
import { type RelayedMethod, RelayedServer, type ServerBehind } from "../runtime/offerings/relayed-server.js";
import { ExposedPrompts } from "./exposed-prompts.js";
import { ExposedResources } from "./exposed-resources.js";
import { Lists } from "./lists.js";
import { forwardMethod, type MeshServer } from "./mesh-server.js";
import { prefixOf } from "./names.js";
import { Watches } from "./watches.js";

interface Served {
  server: MeshServer;
  serves: unknown[];
  instructions: string | undefined;
}

/** The resources, prompts and instructions of the agents behind a gateway, as those of one server. */
export class ExposedExtras implements ServerBehind {
  readonly relayed: RelayedServer;
  readonly resources: ExposedResources;
  readonly #prompts: ExposedPrompts;
  readonly #host: Host;
  readonly #bareNames: boolean;
  readonly #watches: Watches;
  #served: Served[] = [];

  constructor(host: Host, bareNames: boolean) {
    const lists = new Lists(host, (notification) => this.#announce(notification));
    this.#host = host;
    this.#bareNames = bareNames;
    this.resources = new ExposedResources(lists);
    this.#prompts = new ExposedPrompts(lists, bareNames);
    this.relayed = new RelayedServer(this, host.config.name);
    this.#watches = new Watches(host.log, (notification) => this.#announce(notification));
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
    this.resources.servers = serving(this.#served, "resources");
    this.#prompts.servers = serving(this.#served, "prompts");
    this.#watches.update(this.#served.filter(({ serves }) => serves.length > 0).map(({ server }) => server));

    for (const list of ["resources", "prompts"]) {
      if (labelsOf(serving(before, list)) !== labelsOf(serving(this.#served, list))) {
        this.#announce({ method: `notifications/${list}/list_changed` });
      }
    }
  }

  async request(method: RelayedMethod, params: JsonObject, call: Call): Promise<JsonObject> {
    switch (method) {
      case "resources/list":
        return { resources: await this.resources.list("resources", call) };
      case "resources/templates/list":
        return { resourceTemplates: await this.resources.list("resourceTemplates", call) };
      case "prompts/list":
        return { prompts: await this.#prompts.list(call) };
      case "resources/read":
        return this.#read(params, call);
      case "prompts/get":
        return this.#getPrompt(params, call);
      case "completion/complete":
        return this.#complete(params, call);
    }
  }

  async subscribe(uri: string): Promise<void> {
    await this.#watches.subscribe(uri, await this.resources.find(uri, undefined));
  }

  unsubscribe(uri: string): void {
    this.#watches.unsubscribe(uri);
  }

  #announce(notification: Notification): void {
    if (notification.method === "notifications/resources/list_changed") {
      this.resources.onListChanged();
    }
    this.relayed.announce(notification);
  }

  async #read(params: JsonObject, call: Call): Promise<JsonObject> {
    const { server, uri } = await this.resources.find(asText(params.uri), call);
    const request = { method: "resources/read", params: { ...params, uri } };
    const result = await forwardMethod(this.#host, server, call, request);
    if (!Array.isArray(result.contents)) {
      return result;
    }
    const asRequested = (part: JsonObject): JsonObject => (part.uri === uri ? { ...part, uri: params.uri } : part);
    return { ...result, contents: result.contents.filter(isObject).map(withoutFlawedFields).map(asRequested) };
  }

  async #getPrompt(params: JsonObject, call: Call): Promise<JsonObject> {
    const { server, name } = await this.#prompts.find(asText(params.name), call);
    const request = { method: "prompts/get", params: { ...params, name } };
    const result = await forwardMethod(this.#host, server, call, request);
    const messages = Array.isArray(result.messages) ? result.messages.filter(isObject) : [];
    const contents = messages.map(({ content }) => content);
    await this.resources.adoptLinks(contents, server, call);
    return withoutFlawedFields(result);
  }

  async #complete(params: JsonObject, call: Call): Promise<JsonObject> {
    const ref = isObject(params.ref) ? params.ref : {};
    const found =
      ref.type === "ref/prompt"
        ? this.#prompts.find(asText(ref.name), call)
        : this.resources.find(asText(ref.uri), call);
    const { server, ...nameOrUri } = await found;
    const request = { method: "completion/complete", params: { ...params, ref: { ...ref, ...nameOrUri } } };
    return forwardMethod(this.#host, server, call, request);
  }
}

function labelsOf(servers: MeshServer[]): string {
  return servers.map(({ label }) => label).join();
}

function serving(served: Served[], capability: string): MeshServer[] {
  return served.filter(({ serves }) => serves.includes(capability)).map(({ server }) => server);
}

/** Our own entity's come first, so that a partner cannot take over one of their URIs. */
function compareServers(a: MeshServer, b: MeshServer): number {
  const isPartner = ({ address }: MeshServer): number => Number(address.entity !== undefined);
  return isPartner(a) - isPartner(b) || Number(a.label > b.label) - Number(a.label < b.label);
}
