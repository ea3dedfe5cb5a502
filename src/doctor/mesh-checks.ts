import { MeshError } from "../protocol/errors.js";
import { formatSelector, whyUnresolved } from "../protocol/explanation.js";
import type { EntityListing } from "../protocol/partners.js";
import { selectRecords } from "../supervisor/records.js";
import { VERSION } from "../version.js";
import type { Check, CheckContext } from "./check.js";
import { MODEL_CHECK } from "./model-check.js";

export const MESH_CHECKS: Check[] = [
  {
    id: "registry",
    title: "The registry answers",
    fatal: true,
    after: "certificates",
    remedy:
      "Start a mesh with `meshctl start`. If another program has the port, or the registry is elsewhere, " +
      "use --registry-port or --registry-url.",
    async problems({ connect, agents }) {
      const registry = await connect();
      const { service } = await registry.get<{ service?: string }>("/");
      if (service !== "mcp-mesh-registry") {
        return [`What listens at ${registry.url} is not a registry.`];
      }
      await agents();
      return [];
    },
  },
  {
    id: "version",
    title: "The registry is of this version",
    fatal: false,
    after: "registry",
    remedy: "Use `meshctl stop --registry`, then `meshctl start --registry-only -d`. Agents keep working meanwhile.",
    async problems({ connect }) {
      const { meshctl } = await (await connect()).get<{ meshctl?: string }>("/");
      if (!meshctl) {
        throw new MeshError("it is MCP Mesh's", { code: "UNSUPPORTED" });
      }
      return meshctl === VERSION ? [] : [`It is meshctl ${meshctl}, and this is meshctl ${VERSION}.`];
    },
  },
  {
    id: "ports",
    title: "No two agents claim one port",
    fatal: false,
    after: "registry",
    remedy: "Give each its own MCP_MESH_HTTP_PORT or MCP_MESH_HTTP_HOST. An agent that was killed expires by itself.",
    async problems({ agents }) {
      const holders = new Map<string, string>();
      return (await agents()).flatMap(({ id, endpoint }) => {
        const holder = holders.get(endpoint);
        holders.set(endpoint, holder ?? id);
        return holder ? `${holder} and ${id} are both registered at ${endpoint}.` : [];
      });
    },
  },
  {
    id: "endpoints",
    title: "Agents on this machine answer",
    fatal: true,
    after: "registry",
    remedy: "See `meshctl logs NAME`, then `meshctl restart NAME`. Check MCP_MESH_HTTP_HOST if you have set it.",
    async problems({ probes, home, registryUrl }) {
      const debugged = selectRecords(home, [], registryUrl).filter(({ inspectPorts }) => inspectPorts);
      const silent = (await probes()).filter(({ problem }) => problem !== undefined);
      return silent.map(({ agent, problem }) => {
        const aside = debugged.some(({ name }) => name === agent.name)
          ? " If a debugger holds it, just resume it."
          : "";
        return `${agent.id} does not answer at ${agent.endpoint}: ${problem}.${aside}`;
      });
    },
  },
  {
    id: "stuck",
    title: "No agent on this machine has stuck calls",
    fatal: false,
    after: "registry",
    remedy:
      "A handler waits for something that never comes. Pass it `mesh.context().signal`. `meshctl restart NAME` clears what is stuck.",
    async problems({ probes }) {
      return (await probes()).flatMap(({ agent, ready, stuckCalls }) => {
        const tools = stuckCalls.map(([tool, count]) => `${count} in ${tool}`).join(", ");
        const consequence = ready ? "" : " That is too many, so it fails its readiness probe.";
        return tools ? [`${agent.id} has stuck calls: ${tools}.${consequence}`] : [];
      });
    },
  },
  MODEL_CHECK,
  {
    id: "partners",
    title: "No partner can take our own providers' calls unasked",
    fatal: false,
    after: "registry",
    skip: ({ tls }) => !tls && "TLS is off",
    remedy: "To let a partner go on competing for some capabilities, add --may-offer CAPABILITY,… to that command.",
    async problems({ connect }) {
      const registry = await connect();
      const response = await registry.send("GET", "/admin/entities");
      if (response.status !== 200) {
        throw new MeshError("the registry does not list its partners to us", { code: "UNSUPPORTED" });
      }
      const unrestricted = registry.read<EntityListing>(response).entities.filter(({ restricted }) => !restricted);
      return unrestricted.map(
        ({ name }) =>
          `${name} may offer any capability in place of ours. Narrow it with \`meshctl entity restrict ${name}\`.`,
      );
    },
  },
  {
    id: "required",
    title: "Required dependencies have providers",
    fatal: true,
    after: "registry",
    remedy: "Start a provider or correct the selector. `meshctl audit AGENT` shows every candidate.",
    problems: (context) => unresolved(context, true),
  },
  {
    id: "optional",
    title: "Optional dependencies have providers",
    fatal: false,
    after: "registry",
    remedy:
      "If the tool should not do without it, start a provider or correct the selector. See `meshctl audit AGENT`.",
    problems: (context) => unresolved(context, false),
  },
];

async function unresolved(context: CheckContext, required: boolean): Promise<string[]> {
  const needs = (await context.unresolved()).needs.filter((need) => need.required === required);
  // Replicas would each say the same.
  const sentences = needs.map(
    (need) => `${need.agent_name}:${need.function_name} needs ${formatSelector(need.selector)}. ${whyUnresolved(need)}`,
  );
  return [...new Set(sentences)];
}
