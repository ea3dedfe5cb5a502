import type { JsonObject } from "../../../protocol/json.js";
import type { AgentConfig } from "../../config.js";
import type { Skill } from "./skill.js";

/**
 * The card of one skill at `url`. A client that asks for v1.0 gets exactly that. Any other gets the fields of all
 * three versions, since the older clients do not say which they are.
 */
export function writeCard(skill: Skill, agent: AgentConfig, url: string, version: "1.0" | "any"): JsonObject {
  const { skillId, skillName, description, tags, inputModes, outputModes, auth } = skill;
  const shared = {
    name: agent.name,
    description: agent.description || description,
    version: agent.version,
    supportedInterfaces: ["1.0", "0.3"].map((protocolVersion) => ({
      url,
      protocolBinding: "JSONRPC",
      protocolVersion,
    })),
    capabilities: { streaming: true, pushNotifications: false },
    defaultInputModes: inputModes,
    defaultOutputModes: outputModes,
    skills: [{ id: skillId, name: skillName, description, tags, inputModes, outputModes }],
  };
  if (version === "1.0") {
    const security = {
      securitySchemes: { bearer: { httpAuthSecurityScheme: { scheme: "bearer" } } },
      securityRequirements: [{ schemes: { bearer: { list: [] } } }],
    };
    return { ...shared, ...(auth && security) };
  }
  const security = { securitySchemes: { bearer: { type: "http", scheme: "bearer" } }, security: [{ bearer: [] }] };
  return {
    ...shared,
    url,
    protocolVersion: "0.3.0",
    preferredTransport: "JSONRPC",
    authentication: { schemes: auth ? ["bearer"] : [] },
    ...(auth && security),
  };
}
