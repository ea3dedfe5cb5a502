import { type HttpClient, peerAt } from "../net/client.js";
import type { RegistryClient } from "../net/registry-client.js";
import { isLoopback, unbracket } from "../protocol/addresses.js";
import { messageOf } from "../protocol/errors.js";
import { isObject, readJson } from "../protocol/json.js";
import type { AgentEntry } from "../protocol/listing.js";
import { outwardAddresses } from "../system/network.js";

/** What an agent said to its readiness probe. */
export interface Probed {
  agent: AgentEntry;
  /** Why it gave no answer. Any answer will do, since an agent that knows itself to be unhealthy leaves the mesh. */
  problem?: string;
  ready: boolean;
  stuckCalls: [tool: string, count: number][];
}

const PROBE = { timeoutMs: 3000, maxBytes: 1024 * 1024 };
const PROBES_AT_ONCE = 16;

export async function probeLocalAgents(
  { http, url }: RegistryClient,
  agents: readonly AgentEntry[],
): Promise<Probed[]> {
  const addresses = outwardAddresses().map(({ address }) => address);
  // To a registry elsewhere, loopback is another machine.
  const sharesLoopback = isLoopback(new URL(url).hostname);
  const isLocal = (host: string): boolean =>
    addresses.includes(unbracket(host)) || (sharesLoopback && isLoopback(host));
  const local = agents.filter(({ endpoint }) => /^https?:/.test(endpoint) && isLocal(new URL(endpoint).hostname));
  const probed: Probed[] = [];
  for (let start = 0; start < local.length; start += PROBES_AT_ONCE) {
    const batch = local.slice(start, start + PROBES_AT_ONCE);
    probed.push(...(await Promise.all(batch.map((agent) => probe(http, agent)))));
  }
  return probed;
}

async function probe(http: HttpClient, agent: AgentEntry): Promise<Probed> {
  try {
    const peer = peerAt(agent.endpoint, agent.identity);
    const { status, text } = await http.request(peer, { method: "GET", path: "/ready" }, PROBE);
    const body = readJson(text).value;
    const stuck = isObject(body) && isObject(body.stuck_calls) ? Object.entries(body.stuck_calls) : [];
    const stuckCalls = stuck.filter((entry): entry is [string, number] => typeof entry[1] === "number");
    return { agent, ready: status === 200, stuckCalls };
  } catch (error) {
    return { agent, problem: messageOf(error), ready: false, stuckCalls: [] };
  }
}
