import type { Selector } from "../protocol/selector.js";
import { RELAYS_EXTRAS } from "../protocol/served-extras.js";
import { readAgentConfig } from "../runtime/config.js";
import { GATEWAY_SERVER_NAME } from "../runtime/offerings/relay.js";
import { Runtime } from "../runtime/runtime.js";
import type { McpParts } from "../runtime/serving/mcp/parts.js";
import type { Env } from "../system/env.js";
import { VERSION } from "../version.js";
import { ExposedTools } from "./exposed-tools.js";

export interface GatewayOptions {
  /** Its name in the mesh, which access rules see. */
  name: string;
  selectors: readonly Selector[];
  /** Tools and prompts keep their own names where those are unique. Default false. */
  bareNames?: boolean;
  env: Env;
}

/** What serves the gateway's MCP clients: HTTP or stdio. */
export interface GatewayServer {
  /** Undefined on stdio. */
  url?: string;
  close(): Promise<void>;
}

export interface Gateway {
  url: string | undefined;
  toolCount: number;
  /** Leaves the mesh, lets calls under way finish, and closes. */
  stop(): Promise<void>;
}

/** Behind a client is a person, who can wait longer than an agent does, and can cancel. */
const CALL_TIMEOUT_MS = 300_000;

/** Joins the mesh and only then starts to serve, so that a client's first list is whole. */
export async function startGateway(
  { name, selectors, bareNames = false, env }: GatewayOptions,
  serve: (parts: McpParts) => Promise<GatewayServer>,
): Promise<Gateway> {
  const given = readAgentConfig({ name, version: VERSION }, env);
  const config = { ...given, enableHttp: false, callTimeoutMs: given.callTimeoutMs ?? CALL_TIMEOUT_MS };
  const runtime = new Runtime(config);
  const { inbound, log, lifecycle } = runtime;
  runtime.contribute((registration) => {
    registration.agent_type = "api";
    registration.features = [...(registration.features ?? []), RELAYS_EXTRAS];
  });
  const catalog = new ExposedTools(runtime, selectors, bareNames);

  await lifecycle.start();
  try {
    const server = await serve({
      config: { ...config, name: GATEWAY_SERVER_NAME },
      catalog,
      inbound,
      log,
      forApplications: true,
    });
    runtime.onStop(() => server.close());
    return { url: server.url, toolCount: catalog.all.length, stop: () => lifecycle.stop() };
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}
