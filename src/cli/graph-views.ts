import type { GraphNeed, GraphNode, MeshGraph } from "../protocol/explanation.js";
import { oneLine, paint } from "../system/terminal.js";

/** A graph as a diagram draws it. Ids are made here, so names appear only inside quoted labels. */
interface Drawing {
  boxes: { id: string; label: string; broken: boolean }[];
  arrows: { from: string; to: string; label: string; dashed: boolean }[];
}

/** These agents, and all that they depend on, however indirectly. */
export function reachableFrom({ nodes }: MeshGraph, roots: readonly GraphNode[]): MeshGraph {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const reached = new Set(roots.map(({ id }) => id));
  // A set visits what is added to it meanwhile.
  for (const id of reached) {
    for (const provider of providerIds(byId.get(id))) {
      reached.add(provider);
    }
  }
  return { nodes: [...reached].flatMap((id) => byId.get(id) ?? []) };
}

function providerIds(node: GraphNode | undefined): string[] {
  return node?.needs.flatMap(({ providers }) => providers.map((provider) => provider.node)) ?? [];
}

function labelOf({ name, namespace, healthy, agent_ids }: GraphNode): string {
  const replicas = agent_ids.length > 1 ? ` ×${agent_ids.length}` : "";
  return `${namespace === "default" ? "" : `${namespace}/`}${name}${replicas}${healthy ? "" : " (unhealthy)"}`;
}

const needLabel = ({ capability, required }: GraphNeed): string =>
  oneLine(capability) + (required ? " (required)" : "");

/** Agents that nobody depends on come first. An agent's own needs are shown once, which also ends cycles. */
export function treeView({ nodes }: MeshGraph): string {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const shown = new Set<GraphNode>();
  const lines: string[] = [];

  const expand = (node: GraphNode, indent: string): void => {
    shown.add(node);
    const branches = node.needs.flatMap((need) =>
      (need.providers.length > 0 ? need.providers : [undefined]).map((provider) => ({ need, provider })),
    );
    for (const [index, { need, provider }] of branches.entries()) {
      const last = index === branches.length - 1;
      const start = `${indent}${last ? "└─" : "├─"} ${oneLine(need.function_name)}: ${needLabel(need)} →`;
      const target = provider && byId.get(provider.node);
      if (!provider || !target) {
        lines.push(`${start} ${paint("red", "unresolved")}`);
        continue;
      }
      const remarks = [provider.fallback && "fallback", shown.has(target) && target.needs.length > 0 && "see above"];
      const remark = remarks.some(Boolean) ? paint("gray", ` (${remarks.filter(Boolean).join(", ")})`) : "";
      lines.push(`${start} ${paint("bold", labelOf(target))}:${oneLine(provider.function_name)}${remark}`);
      if (!shown.has(target)) {
        expand(target, indent + (last ? "   " : "│  "));
      }
    }
  };

  const wanted = new Set(nodes.flatMap(providerIds));
  for (const node of [...nodes.filter(({ id }) => !wanted.has(id)), ...nodes]) {
    if (shown.has(node)) {
      continue;
    }
    lines.push(paint(node.healthy ? "bold" : "red", labelOf(node)));
    expand(node, "");
  }
  return lines.join("\n");
}

export function mermaidView(graph: MeshGraph): string {
  // Mermaid reads markup even inside quotes, so whatever is not plainly text becomes an entity.
  const quote = (text: string): string =>
    `"${text.replace(/[^\p{L}\p{N} _./()×-]/gu, (sign) => `#${sign.codePointAt(0)};`)}"`;
  const { boxes, arrows } = draw(graph);
  return [
    "flowchart LR",
    ...boxes.map(({ id, label, broken }) => `  ${id}[${quote(label)}]${broken ? ":::broken" : ""}`),
    ...arrows.map(({ from, to, label, dashed }) => `  ${from} ${dashed ? "-.->" : "-->"}|${quote(label)}| ${to}`),
    "  classDef broken stroke:#d33,color:#d33",
  ].join("\n");
}

export function dotView(graph: MeshGraph): string {
  const quote = (text: string): string => `"${text.replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;")}"`;
  const { boxes, arrows } = draw(graph);
  return [
    "digraph mesh {",
    "  rankdir=LR;",
    "  node [shape=box, style=rounded];",
    ...boxes.map(({ id, label, broken }) => `  ${id} [label=${quote(label)}${broken ? ", color=red" : ""}];`),
    ...arrows.map(
      ({ from, to, label, dashed }) => `  ${from} -> ${to} [label=${quote(label)}${dashed ? ", style=dashed" : ""}];`,
    ),
    "}",
  ].join("\n");
}

function draw({ nodes }: MeshGraph): Drawing {
  const ids = new Map(nodes.map((node, index) => [node.id, `n${index}`]));
  const boxes = nodes.map((node, index) => ({ id: `n${index}`, label: labelOf(node), broken: !node.healthy }));
  // Two tools of an agent often need the same thing, which is one arrow.
  const arrows = new Map<string, Drawing["arrows"][number]>();
  for (const [index, { needs }] of nodes.entries()) {
    for (const need of needs) {
      const targets = need.providers.map(({ node, fallback }) => ({ to: ids.get(node) ?? "", dashed: fallback }));
      if (targets.length === 0) {
        const id = `n${boxes.length}`;
        boxes.push({ id, label: "unresolved", broken: true });
        targets.push({ to: id, dashed: true });
      }
      for (const target of targets) {
        const arrow = { from: `n${index}`, label: needLabel(need), ...target };
        arrows.set(JSON.stringify(arrow), arrow);
      }
    }
  }
  return { boxes, arrows: [...arrows.values()] };
}
