// Places agents in columns, consumers to the left of their providers. The sizes are those of styles/mesh.css.

export const WIDTH = 216;
export const HEAD = 58;
export const ROW = 28;
const COLUMN_GAP = 112;
const ROW_GAP = 28;
const MIN_COLUMNS = 3;

/**
 * `nodes` are `{ id, rows, targets }`. Gives each id's box and the size of the whole. `lanes(from, to)` are the gaps
 * through which a wire crosses the columns between two nodes.
 */
export function layOut(nodes) {
  const wanted = new Set(nodes.flatMap(({ targets }) => targets));
  const isWired = ({ id, targets }) => targets.length > 0 || wanted.has(id);
  const columns = withLanes(toColumns(nodes.filter(isWired)));
  const boxes = new Map();
  const place = (node, column, y) => {
    boxes.set(node.id, { x: column * (WIDTH + COLUMN_GAP), y, height: heightOf(node) });
    return y + heightOf(node) + ROW_GAP;
  };

  const tallest = Math.max(0, ...columns.map(stackHeight));
  for (const [index, column] of columns.entries()) {
    column.reduce((y, node) => place(node, index, y), (tallest - stackHeight(column)) / 2);
  }
  // Agents without wiring fill a grid below.
  const loose = nodes.filter((node) => !isWired(node));
  const bottoms = Array(columns.length > 1 ? columns.length : MIN_COLUMNS).fill(tallest && tallest + ROW_GAP);
  for (const node of loose) {
    const shortest = bottoms.indexOf(Math.min(...bottoms));
    bottoms[shortest] = place(node, shortest, bottoms[shortest]);
  }

  const all = [...boxes.values()];
  return {
    boxes,
    lanes: (from, to) =>
      columns.flatMap((_, column) => boxes.get(laneId(to, column)) ?? []).filter(({ x }) => x > boxes.get(from).x),
    width: Math.max(0, ...all.map(({ x }) => x + WIDTH)),
    height: Math.max(0, ...all.map(({ y, height }) => y + height)),
  };
}

const laneId = (target, column) => `lane ${column} to ${target}`;
const heightOf = ({ lane, rows }) => (lane ? 0 : HEAD + rows * ROW);
const stackHeight = (column) => column.reduce((sum, node) => sum + heightOf(node) + ROW_GAP, 0);

function toColumns(nodes) {
  const consumers = new Map(nodes.map(({ id }) => [id, []]));
  for (const node of nodes) {
    for (const target of node.targets) {
      consumers.get(target)?.push(node);
    }
  }

  // One further right than its furthest consumer. A consumer that is still being placed closes a cycle, and is passed over.
  const depths = new Map();
  const depthOf = (node) => {
    if (!depths.has(node)) {
      depths.set(node, -1);
      depths.set(node, Math.max(-1, ...consumers.get(node.id).map(depthOf)) + 1);
    }
    return depths.get(node);
  };
  const columns = [];
  for (const node of nodes) {
    const depth = depthOf(node);
    columns[depth] ??= [];
    columns[depth].push(node);
  }
  return columns;
}

/** Adds a lane wherever a wire skips a column, and orders each column as the one before names it, so that few cross. */
function withLanes(columns) {
  const depths = new Map(columns.flatMap((column, depth) => column.map(({ id }) => [id, depth])));
  let mentions = [];
  return columns.map((column, depth) => {
    const passing = mentions.filter((target) => depths.get(target) > depth);
    const lanes = passing.map((target) => ({ id: laneId(target, depth), lane: target, targets: [target] }));
    const position = ({ id, lane }) => mentions.indexOf(lane ?? id);
    const ordered = [...column, ...lanes].sort((a, b) => position(a) - position(b));
    mentions = [...new Set(ordered.flatMap(({ targets }) => targets))];
    return ordered;
  });
}
