import { isDeepStrictEqual } from "node:util";
import { type Document, isMap, isNode, isScalar, isSeq, Pair, parseDocument, visit } from "yaml";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { yamlProblem } from "../../stack/document.js";

export interface Versions {
  /** As it was last generated. */
  base: string;
  /** As the user has it. */
  edited: string;
  /** As it is generated now. */
  fresh: string;
}

export interface Merged {
  text: string;
  /** The keys at which the user's edit stayed in place of something new, such as `services.hello.ports`. */
  kept: string[];
}

/** Fits what was just added at a path to the rest of the user's document. */
export type Adapt = (document: Document, path: string[]) => void;

/**
 * Carries the changes from `base` to `fresh` over to `edited`. Where both changed a value, the user's stays. So do their
 * comments, and what they deleted stays deleted.
 */
export function mergeYaml(file: string, { base, edited, fresh }: Versions, adapt?: Adapt): Merged {
  const [document, before, after] = [parse(file, edited), parse(file, base), parse(file, fresh)];
  const kept: string[] = [];
  const added: string[][] = [];
  let changed = false;

  const merge = (mine: unknown, old: unknown, next: unknown, path: string[]): void => {
    const [entries = [], olds = [], nexts = []] = [mine, old, next].map(entriesOf);
    for (const key of new Set([...nexts, ...olds].map(keyOf))) {
      const [my, was, now] = [entries, olds, nexts].map((pairs) => pairs.find((pair) => keyOf(pair) === key));
      const [myValue, oldValue, newValue] = [plain(my, document), plain(was, before), plain(now, after)];
      if (isDeepStrictEqual(oldValue, newValue) || isDeepStrictEqual(myValue, newValue)) {
        continue;
      }
      const untouched = isDeepStrictEqual(myValue, oldValue) && !hasAnchor(my?.value);
      // A section such as `services` is always shared. A service that we never wrote is the user's own.
      const shared = path.length === 0 ? now || !untouched : was && now;
      if (shared && areAlike(my?.value, (now ?? was)?.value)) {
        merge(my?.value, was?.value, now?.value, [...path, key]);
      } else if (untouched) {
        changed = true;
        if (my && now) {
          my.value = withComment(now.value, my.value);
        } else if (my) {
          entries.splice(entries.indexOf(my), 1);
        } else if (now) {
          entries.push(now);
          added.push([...path, key]);
        }
      } else if (my) {
        kept.push([...path, key].join("."));
      }
    }
    if (isSeq(mine)) {
      mine.items = entries.map(({ value }) => value);
    }
  };

  if (!isMap(document.contents)) {
    return { text: fresh, kept };
  }
  merge(document.contents, before.contents, after.contents, []);
  for (const path of added) {
    adapt?.(document, path);
  }
  const indent = /^( +)[^\s#]/m.exec(edited)?.[1]?.length ?? 2;
  return { text: changed ? document.toString({ indent, lineWidth: 0, flowCollectionPadding: false }) : edited, kept };
}

/** Every scalar but null is read as text, so that `0440` and `1.10` are written back as they were. */
export function parse(file: string, text: string): Document {
  const document = parseDocument(text, {
    schema: "failsafe",
    customTags: ["null"],
    prettyErrors: false,
    logLevel: "error",
  });
  const refuse = (problem: string, offset = 0): MeshError =>
    new MeshError(`${file}, line ${text.slice(0, offset).split("\n").length}: ${problem}.`, {
      code: "INVALID_INPUT",
      hint: "Nothing was changed. Correct the file, or start again with --force.",
    });
  const problem = yamlProblem(document);
  if (problem) {
    throw refuse(problem.message, problem.offset);
  }
  if (document.contents && !isMap(document.contents)) {
    throw refuse("expected keys and values");
  }
  try {
    // Only here does the library notice aliases that multiply, and what it cannot write back.
    document.toJS();
    document.toString();
  } catch (error) {
    throw refuse(messageOf(error));
  }
  return document;
}

/** A mapping's own list of pairs, or Prometheus's jobs by their names. Anything else is merged as one value. */
function entriesOf(node: unknown): Pair[] | undefined {
  if (isMap(node)) {
    return node.items;
  }
  if (!isSeq(node)) {
    return undefined;
  }
  const jobs = node.items.map((item) => new Pair(isMap(item) ? item.get("job_name") : undefined, item));
  return jobs.some(({ key }) => key !== undefined) ? jobs : undefined;
}

function areAlike(a: unknown, b: unknown): boolean {
  return entriesOf(a) !== undefined && entriesOf(b) !== undefined && isSeq(a) === isSeq(b);
}

function keyOf({ key }: Pair): string {
  return String(isScalar(key) ? key.value : key);
}

function plain(pair: Pair | undefined, document: Document): unknown {
  return isNode(pair?.value) ? pair.value.toJS(document) : pair?.value;
}

/** Something else in the file may refer to it. */
function hasAnchor(node: unknown): boolean {
  const anchors: (string | undefined)[] = [];
  if (isNode(node)) {
    visit(node, { Value: (_key, { anchor }) => void anchors.push(anchor) });
  }
  return anchors.some(Boolean);
}

function withComment(node: unknown, from: unknown): unknown {
  if (!isNode(node) || !isNode(from)) {
    return node;
  }
  return Object.assign(node, { comment: from.comment, commentBefore: from.commentBefore });
}
