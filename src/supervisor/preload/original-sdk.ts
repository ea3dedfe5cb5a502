import * as zod3 from "zod/v3";
import * as meshctl from "../../index.js";
import { MEDIA_KEYWORD } from "../../protocol/media-types.js";

// What a file written for MCP Mesh's TypeScript SDK imports, in terms of our one API.

/** That SDK's agents build a FastMCP server only to hand it to `mesh()`, perhaps with some tools in it. */
class FastMCP {
  readonly tools: meshctl.ToolDefinition[] = [];

  addTool(tool: meshctl.ToolDefinition): void {
    this.tools.push(tool);
  }
}

class UserError extends Error {
  override readonly name = "UserError";
}

/** Stands for a name that can be imported but not used. It is a plain function, so that `instanceof` and `new` reach it. */
export function unsupported(name: string): () => never {
  return function refuse(): never {
    throw new meshctl.MeshError(`${name} is a feature of MCP Mesh that meshctl does not support.`, {
      code: "UNSUPPORTED",
      hint: "See `meshctl man compatibility`.",
    });
  };
}

function mesh(server: object, options: meshctl.AgentOptions): meshctl.MeshAgent {
  const agent = meshctl.mesh(server, options);
  for (const tool of server instanceof FastMCP ? server.tools : []) {
    agent.addTool(tool);
  }
  return agent;
}
const jobs = new Proxy({}, { get: (_target, name) => unsupported(`mesh.jobs.${String(name)}`) });
Object.assign(mesh, meshctl.mesh, { jobs, serviceView: unsupported("mesh.serviceView") });

/** Ours is of zod 4, which cannot be a field of a zod 3 object. */
function mediaParam(type = "*/*"): zod3.ZodOptional<zod3.ZodString> {
  const marked = { ...zod3.string()._def, [MEDIA_KEYWORD]: type };
  return new zod3.ZodString(marked).optional().describe(`[media:${type}]`);
}

export const ORIGINAL_MODULES = {
  "@mcpmesh/sdk": { ...meshctl, mesh, mediaParam, FastMCP, z: zod3.z },
  fastmcp: { FastMCP, UserError },
  // That SDK brings zod 3, and half of its agents rely on that copy.
  zod: zod3,
};
