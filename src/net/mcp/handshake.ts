import { isObject, type JsonObject } from "../../protocol/json.js";
import { VERSION } from "../../version.js";
import type { Connection } from "./connection.js";

export const CLIENT_INFO = { name: "meshctl", version: VERSION };
const LATEST_OF_2025 = "2025-11-25";

/** What a server says of itself. */
export interface ServerDescription {
  name: unknown;
  capabilities: JsonObject;
  instructions: string | undefined;
}

export function describeServer({ capabilities, instructions }: JsonObject, info: unknown): ServerDescription {
  return {
    name: isObject(info) ? info.name : undefined,
    capabilities: isObject(capabilities) ? capabilities : {},
    instructions: typeof instructions === "string" && instructions ? instructions : undefined,
  };
}

/** Opens a session in a revision of 2024 or 2025. Whichever the server names is taken, because a relay reads little. */
export async function initialize<Subject>(
  connection: Connection<Subject>,
  capabilities: JsonObject,
  timeoutMs: number,
): Promise<ServerDescription> {
  const params = { protocolVersion: LATEST_OF_2025, capabilities, clientInfo: CLIENT_INFO };
  const result = await connection.request("initialize", params, { timeoutMs });
  const { protocolVersion } = result;
  if (typeof protocolVersion === "string" && /^[\w.-]{1,32}$/.test(protocolVersion)) {
    connection.transport.setRevision?.(protocolVersion);
  }
  await connection.notify("notifications/initialized");
  await connection.transport.listen?.();
  return describeServer(result, result.serverInfo);
}
