import { hash } from "node:crypto";

/** What tells one tool of the mesh from every other. The namespace and entity are left out if they are our own. */
export interface ToolAddress {
  entity?: string;
  namespace?: string;
  agent: string;
  tool: string;
}

/** The strictest of the rules that clients and model vendors have for a tool's name. */
const MAX_LENGTH = 64;
const ILLEGAL = /[^\w-]/g;
const DIGEST_LENGTH = 8;

/**
 * The name that clients see. It follows from the tool alone, so it never changes when others come and go.
 * Agent names and namespaces hold no underscore, which keeps the plain form unambiguous.
 */
export function publicName({ entity, namespace, agent, tool }: ToolAddress): string {
  const plain = prefixOf({ namespace, agent }) + tool;
  const legal = plain.replace(ILLEGAL, "_");
  if (legal === plain && plain.length <= MAX_LENGTH && entity === undefined) {
    return plain;
  }
  const digest = hash("sha256", JSON.stringify([entity, namespace, agent, tool])).slice(0, DIGEST_LENGTH);
  return `${legal.slice(0, MAX_LENGTH - DIGEST_LENGTH - 1)}_${digest}`;
}

/** The names of a list of tools or prompts. With `bare`, one that is legal and that no other has keeps its own name. */
export function publicNames(addresses: readonly ToolAddress[], bare: boolean): string[] {
  const full = addresses.map(publicName);
  if (!bare) {
    return full;
  }
  const counts = new Map<string, number>();
  for (const name of [...full, ...addresses.map(({ tool }) => tool)]) {
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  // A partner's tool must not pass for one of ours.
  const keepsItsName = ({ entity, tool }: ToolAddress): boolean =>
    entity === undefined && counts.get(tool) === 1 && tool.length <= MAX_LENGTH && !tool.match(ILLEGAL);
  return addresses.map((address, position) => (keepsItsName(address) ? address.tool : (full[position] as string)));
}

/** The name of an agent's server: the names of its tools and prompts without their own part. */
export function serverLabel(address: Omit<ToolAddress, "tool">): string {
  return publicName({ ...address, tool: "" }).replace(/__(?=$|_)/, "");
}

export function prefixOf({ namespace, agent }: Omit<ToolAddress, "tool">): string {
  return `${namespace === undefined ? "" : `${namespace}_`}${agent}__`;
}
