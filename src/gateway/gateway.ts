import { visibleArguments } from "../protocol/headers.js";
import { errorResult } from "../protocol/results.js";
import type { Selector } from "../protocol/selection.js";
import { Access } from "../runtime/access.js";
import { readAgentConfig } from "../runtime/config.js";
import { Lifecycle } from "../runtime/lifecycle.js";
import { GATEWAY_SERVER_NAME } from "../runtime/relay.js";
import type { McpParts } from "../runtime/serving/mcp-server.js";
import type { Env } from "../system/env.js";
import { VERSION } from "../version.js";
import { Showcase } from "./showcase.js";

export interface GatewayOptions {
  /** Its name in the mesh, which access rules see. */
  name: string;
  selectors: readonly Selector[];
  env: Env;
}

/** A way in for MCP clients. */
export interface Door {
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

/** A client is a person's, who can wait longer than an agent and cancel. */
const CALL_TIMEOUT_MS = 300_000;

/** Joins the mesh and only then opens the door, so that a client's first list is whole. */
export async function startGateway(
  { name, selectors, env }: GatewayOptions,
  open: (parts: McpParts) => Promise<Door>,
): Promise<Gateway> {
  const given = readAgentConfig({ name, version: VERSION }, env);
  const config = { ...given, enableHttp: false, callTimeoutMs: given.callTimeoutMs ?? CALL_TIMEOUT_MS };
  const lifecycle = new Lifecycle(config);
  lifecycle.profile.agent_type = "api";
  const catalog = new Showcase(lifecycle, selectors);
  const { executor, log } = lifecycle;

  const parts: McpParts = {
    config: { ...config, name: GATEWAY_SERVER_NAME },
    catalog,
    log,
    access: new Access(undefined, undefined),
    executor: {
      run: (offering, args, call) => executor.run(offering, args, call),
      async callTool(offering, given, call) {
        // The mesh's headers are not a client's to set.
        const args = visibleArguments(given);
        const { refusal } = executor;
        return refusal ? errorResult(`The gateway is ${refusal}.`) : executor.callTool(offering, args, call);
      },
    },
  };
  await lifecycle.start();
  const door = await open(parts).catch(async (error) => {
    await lifecycle.stop();
    throw error;
  });
  return { url: door.url, toolCount: catalog.all.length, stop: () => lifecycle.stop().then(() => door.close()) };
}
