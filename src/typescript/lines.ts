import { decode, encode, type SourceMapSegment } from "@jridgewell/sourcemap-codec";

// esbuild prints code on lines of its own choosing. A source map corrects stack traces, but `node inspect` and other
// debuggers that do not read maps would stop in the wrong place. So its output is broken into the source's lines.

export interface MappedCode {
  code: string;
  mappings: string;
}

export interface Insertion {
  offset: number;
  text: string;
}

/** A mapping, by its offset in the generated code. */
interface Position {
  offset: number;
  sourceLine: number;
  segment: SourceMapSegment;
}

/** Moves the statements of minified code down to the lines that they have in the source. */
export function restoreLines(mapped: MappedCode): MappedCode {
  const { code } = mapped;
  const breakable = positionsIn(mapped).filter(({ offset }) => canBreakAt(code, offset));
  const insertions: Insertion[] = [];
  let line = 0;
  let counted = 0;
  for (const { offset, sourceLine } of longestInOrder(breakable)) {
    line += code.slice(counted, offset).split("\n").length - 1;
    counted = offset;
    if (sourceLine > line) {
      insertions.push({ offset, text: "\n".repeat(sourceLine - line) });
      line = sourceLine;
    }
  }
  return insert(mapped, insertions);
}

/** Inserts text, and keeps the mappings true. The insertions are in the order of their offsets. */
export function insert(mapped: MappedCode, insertions: Insertion[]): MappedCode {
  const parts = insertions.map(({ offset, text }, n) => mapped.code.slice(insertions[n - 1]?.offset, offset) + text);
  const code = parts.join("") + mapped.code.slice(insertions.at(-1)?.offset);

  const starts = lineStartsIn(code);
  const lines: SourceMapSegment[][] = starts.map(() => []);
  let passed = 0;
  let shift = 0;
  let line = 0;
  for (const { offset, segment } of positionsIn(mapped)) {
    for (let next = insertions[passed]; next && next.offset <= offset; next = insertions[++passed]) {
      shift += next.text.length;
    }
    while ((starts[line + 1] ?? Number.POSITIVE_INFINITY) <= offset + shift) {
      line++;
    }
    segment[0] = offset + shift - (starts[line] ?? 0);
    lines[line]?.push(segment);
  }
  return { code, mappings: encode(lines) };
}

function positionsIn({ code, mappings }: MappedCode): Position[] {
  const starts = lineStartsIn(code);
  return decode(mappings).flatMap((segments, line) =>
    segments.map((segment) => ({ offset: (starts[line] ?? 0) + segment[0], sourceLine: segment[2] ?? 0, segment })),
  );
}

function lineStartsIn(code: string): number[] {
  return [0, ...[...code.matchAll(/\n/g)].map(({ index }) => index + 1)];
}

/** A line break means something only after a word such as `return`, and before `=>` or a postfix operator. */
function canBreakAt(code: string, offset: number): boolean {
  const before = code[offset - 1] ?? ";";
  if (";{}".includes(before)) {
    return true;
  }
  return "()[],.:?=>&|+".includes(before) && !/^(=>|\+\+|--)/.test(code.slice(offset, offset + 2));
}

/**
 * The longest run of positions whose source lines never go back. It leaves out code that esbuild moved, such as a
 * hoisted import, which would otherwise push everything after it down.
 */
function longestInOrder(positions: Position[]): Position[] {
  interface Run {
    last: Position;
    rest: Run | undefined;
  }
  // For each length, the run of that length that ends on the earliest line.
  const runs: Run[] = [];
  for (const position of positions) {
    let low = 0;
    let high = runs.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((runs[middle] as Run).last.sourceLine <= position.sourceLine) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    runs[low] = { last: position, rest: runs[low - 1] };
  }
  const reversed: Position[] = [];
  for (let run = runs.at(-1); run; run = run.rest) {
    reversed.push(run.last);
  }
  return reversed.reverse();
}
