import Table from "cli-table3";
import { paint, printable, type Style } from "../system/terminal.js";

export type Cell = string | number | { text: string; style: Style | undefined };

const BORDERS = ["top", "bottom", "left", "right", "mid"].flatMap((side) => [
  side,
  `${side}-mid`,
  `${side}-left`,
  `${side}-right`,
]);
const NO_LINES = { ...Object.fromEntries(BORDERS.map((name) => [name, ""])), middle: "  " };
/** cli-table3 takes time that grows with the square of the rows, so a long table is drawn in parts. */
const ROWS_PER_PART = 100;

/** Columns with no lines between them, which suits `grep` and `awk`. Cells may hold text from outside. */
export function table(head: readonly string[], rows: readonly (readonly Cell[])[], indent = ""): string {
  const bold = head.map((text): Cell => ({ text, style: "bold" }));
  const cells = (head.length > 0 ? [bold, ...rows] : rows).map((row) => row.map(render));
  const parts: string[] = [];
  const widest = (column: number): string =>
    cells.reduce((a, row) => (width(row[column]) > width(a) ? (row[column] ?? a) : a), "");
  // Each part starts with the widest cells, so that all line up. That row is dropped again.
  const ruler = (cells[0] ?? []).map((_, column) => widest(column) || " ");
  for (let start = 0; start < cells.length; start += ROWS_PER_PART) {
    const part = new Table({ chars: NO_LINES, style: { head: [], border: [], "padding-left": 0, "padding-right": 0 } });
    part.push(ruler, ...cells.slice(start, start + ROWS_PER_PART));
    parts.push(...part.toString().split("\n").slice(1));
  }
  return parts.map((line) => indent + line.trimEnd()).join("\n");
}

function render(cell: Cell): string {
  const { text, style } = typeof cell === "object" ? cell : { text: String(cell), style: undefined };
  const line = printable(text).replace(/\s+/g, " ");
  return style ? paint(style, line) : line;
}

function width(cell = ""): number {
  return printable(cell).length;
}
