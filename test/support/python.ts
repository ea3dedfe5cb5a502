import { python } from "../interop/python.js";
import { workspace } from "./cli.js";
import { call } from "./mesh.js";

/** What makes `meshctl start` run Python agents on MCP Mesh's runtime. Only the interop tests have that installed. */
export const PYTHON_ENV = { VIRTUAL_ENV: python.venv, MCP_MESH_HEALTH_INTERVAL: "1" };

/** Flags of `start` for a busy machine, where a Python agent takes long to import its runtime. */
export const PATIENT = ["--startup-timeout", "100"];

/** A `workspace` in which Python agents can start. They reach nothing but loopback ports from 10000 up. */
export function pythonWorkspace(files = {}, { env = {}, ...options } = {}) {
  return workspace(files, { ...options, env: { ...PYTHON_ENV, ...env } });
}

/** The source of a Python agent with this code. Its server must be named `app`, or the runtime cannot answer calls. */
export function pythonAgent(name, code) {
  return `import mesh
from fastmcp import FastMCP

app = FastMCP("${name}")
${code}

@mesh.agent(name="${name}")
class Agent:
    pass
`;
}

/** Calls a capability at the agent that offers it, which is quicker than a command. */
export async function callCapability(cli, capability, args = {}, headers = {}) {
  const offers = ({ name }) => name === capability;
  const agent = (await cli.healthy()).find(({ capabilities }) => capabilities?.some(offers));
  return call({ url: agent.endpoint }, agent.capabilities.find(offers).function_name, args, headers);
}
