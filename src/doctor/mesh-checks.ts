import { peerAt } from "../net/client.js";
import { isLoopback } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { formatSelector, whyUnresolved } from "../protocol/explanation.js";
import type { AgentEntry } from "../protocol/listing.js";
import { VERSION } from "../version.js";
import type { Check, Scene } from "./check.js";

const PROBE_MS = 3000;
const PROBES_AT_ONCE = 16;

const onLoopback = (url: string): boolean => /^https?:/.test(url) && isLoopback(new URL(url).hostname);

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
      if (service !== "mcp-mesh-registry") return [`What listens at ${registry.url} is not a registry.`];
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
      if (!meshctl) throw new MeshError("it is MCP Mesh's", { code: "UNSUPPORTED" });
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
    // To a registry elsewhere, loopback is another machine.
    skip: ({ registryUrl }) => !onLoopback(registryUrl) && "the registry is on another machine",
    remedy: "See `meshctl logs NAME`, then `meshctl restart NAME`. Check MCP_MESH_HTTP_HOST if you have set it.",
    async problems(scene) {
      const local = (await scene.agents()).filter(({ endpoint }) => onLoopback(endpoint));
      const problems: string[][] = [];
      for (let start = 0; start < local.length; start += PROBES_AT_ONCE) {
        const probes = local.slice(start, start + PROBES_AT_ONCE).map((agent) => probe(scene, agent));
        problems.push(...(await Promise.all(probes)));
      }
      return problems.flat();
    },
  },
  {
    id: "required",
    title: "Required dependencies have providers",
    fatal: true,
    after: "registry",
    remedy: "Start a provider or correct the selector. `meshctl audit AGENT` shows every candidate.",
    problems: (scene) => unresolved(scene, true),
  },
  {
    id: "optional",
    title: "Optional dependencies have providers",
    fatal: false,
    after: "registry",
    remedy:
      "If the tool should not do without it, start a provider or correct the selector. See `meshctl audit AGENT`.",
    problems: (scene) => unresolved(scene, false),
  },
];

/** Any answer will do, since an agent that knows itself to be unwell leaves the mesh unasked. */
async function probe({ connect }: Scene, { id, endpoint, identity }: AgentEntry): Promise<string[]> {
  const { http } = await connect();
  try {
    await http.request(peerAt(endpoint, identity), { method: "HEAD", path: "/health" }, { timeoutMs: PROBE_MS });
    return [];
  } catch (error) {
    return [`${id} does not answer at ${endpoint}: ${messageOf(error)}.`];
  }
}

async function unresolved(scene: Scene, required: boolean): Promise<string[]> {
  const needs = (await scene.unresolved()).needs.filter((need) => need.required === required);
  // Replicas would each say the same.
  const sentences = needs.map(
    (need) => `${need.agent_name}:${need.function_name} needs ${formatSelector(need.selector)}. ${whyUnresolved(need)}`,
  );
  return [...new Set(sentences)];
}
