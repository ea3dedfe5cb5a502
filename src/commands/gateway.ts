import { hostname } from "node:os";
import { Flags, type Interfaces } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { registryFlags } from "../cli/flags.js";
import type { Settings } from "../cli/settings.js";
import { CLIENTS, type ClientName, clientConfig, meshVariables, type Reach } from "../gateway/client-config.js";
import { parseFilters } from "../gateway/filters.js";
import { type GatewayServer, startGateway } from "../gateway/gateway.js";
import { serveOverHttp } from "../gateway/http.js";
import { serveOverStdio } from "../gateway/stdio.js";
import { readToken, TOKEN_VARIABLE } from "../gateway/token.js";
import { isLoopback, isWildcard, originOf } from "../protocol/addresses.js";
import { counted } from "../protocol/plural.js";
import type { McpParts } from "../runtime/serving/mcp/parts.js";
import { selfCommand } from "../supervisor/self.js";
import { Notifier } from "../system/waiting.js";

type GatewayFlags = Interfaces.InferredFlags<typeof Gateway.flags>;

const DEFAULT = { name: "gateway", host: "127.0.0.1", port: 8100 };

export default class Gateway extends MeshCommand {
  static override summary = "Offer the mesh's tools, resources and prompts to MCP clients as one server.";
  static override examples = [
    "meshctl gateway",
    "meshctl gateway --stdio --filter weather --filter tag:public,-beta",
    "meshctl gateway --host 0.0.0.0 --token-file gateway.token",
    "meshctl gateway --print-config claude",
  ];
  static override flags = {
    ...registryFlags,
    filter: Flags.string({
      summary: "Offer only what a filter selects: a capability, tag:A,B, or a selector in JSON.",
      helpValue: "FILTER",
      multiple: true,
      multipleNonGreedy: true,
    }),
    "bare-names": Flags.boolean({
      summary: "Leave the agent's name off each tool's and prompt's name that is unique.",
    }),
    stdio: Flags.boolean({
      summary: "Serve one client on stdin and stdout.",
      exclusive: ["host", "port", "token-file"],
    }),
    host: Flags.string({ summary: `The address to listen on. Default: ${DEFAULT.host}.`, helpValue: "HOST" }),
    port: Flags.integer({ summary: `Default: ${DEFAULT.port}. 0 takes any.`, min: 0, max: 65_535, helpValue: "PORT" }),
    "token-file": Flags.string({
      summary: `Read the clients' bearer token from a file. Default: ${TOKEN_VARIABLE}.`,
      helpValue: "FILE",
    }),
    name: Flags.string({ summary: `Its name for access rules. Default: ${DEFAULT.name}.`, helpValue: "NAME" }),
    namespace: Flags.string({ summary: "The namespace that it joins and looks in.", helpValue: "NAME" }),
    "print-config": Flags.option({
      summary: "Print a client's configuration and end. It is for stdio, unless --host or --port is given.",
      options: Object.keys(CLIENTS) as ClientName[],
    })(),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Gateway);
    const { name = DEFAULT.name, host = DEFAULT.host, port = DEFAULT.port, namespace, "print-config": client } = flags;
    const settings = this.settings(flags);
    const selectors = parseFilters(flags.filter ?? []);
    if (client) {
      this.printJson(clientConfig(client, reachOf(flags, settings)));
      return this.note(`Merge this into ${CLIENTS[client].file}.`);
    }

    const token = flags.stdio ? undefined : readToken(host, flags["token-file"], settings.env);
    const end = new Notifier();
    const ended = end.wait();
    const open = (parts: McpParts): Promise<GatewayServer> =>
      flags.stdio ? serveOverStdio(parts, () => end.notify()) : serveOverHttp(parts, { host, port, token });
    // A second signal finds no listener, and so ends the process at once.
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
      process.once(signal, () => end.notify());
    }

    const env = {
      ...settings.env,
      MCP_MESH_AGENT_NAME: flags.name ?? settings.env.MCP_MESH_AGENT_NAME,
      MCP_MESH_NAMESPACE: namespace ?? settings.env.MCP_MESH_NAMESPACE,
      ...(flags.debug && { MCP_MESH_DEBUG_MODE: "true" }),
    };
    const gateway = await startGateway({ name, selectors, bareNames: flags["bare-names"], env }, open);
    this.note(
      `The gateway offers ${counted(gateway.toolCount, "tool")} ${gateway.url ? `at ${gateway.url}` : "on stdio"}`,
    );
    await ended;
    await gateway.stop();
  }
}

function reachOf(flags: GatewayFlags, { env, home }: Settings): Reach {
  if (flags.host !== undefined || flags.port !== undefined) {
    const { host = DEFAULT.host, port = DEFAULT.port } = flags;
    const needsToken = !isLoopback(host) || Boolean(flags["token-file"] || env[TOKEN_VARIABLE]);
    return { url: `${originOf("http", isWildcard(host) ? hostname() : host, port)}/mcp`, needsToken };
  }
  const { command, args } = selfCommand("gateway");
  const passed = (["filter", "name", "namespace"] as const).flatMap((flag) =>
    [flags[flag] ?? []].flat().map((value) => `--${flag}=${value}`),
  );
  const switches = flags["bare-names"] ? ["--stdio", "--bare-names"] : ["--stdio"];
  return { command, args: [...args, ...switches, ...passed], env: meshVariables(env, home.root) };
}
