import { isDeepStrictEqual } from "node:util";
import { type Document, isMap, isNode, isScalar, type Pair, parseDocument, visit, type YAMLMap } from "yaml";
import { MeshError } from "../../protocol/errors.js";

export interface Merged {
  text: string;
  /** The keys at which the user's edit stayed in place of something new, such as `services.hello.ports`. */
  kept: string[];
}

/**
 * Carries the changes from `base`, a document as it was last generated, to `fresh`, as it is now, over to the user's
 * `edited` copy. Where both changed a value, the user's stays. So do their comments, and what they deleted stays deleted.
 */
export function mergeYaml(file: string, edited: string, base: string, fresh: string): Merged {
  const [document, before, after] = [parse(file, edited), parse(file, base), parse(file, fresh)];
  const kept: string[] = [];
  let changed = false;

  const same = (a: unknown, inA: Document, b: unknown, inB: Document): boolean =>
    isDeepStrictEqual(isNode(a) ? a.toJS(inA) : a, isNode(b) ? b.toJS(inB) : b);

  const mergeMaps = (mine: YAMLMap, old: YAMLMap | undefined, next: YAMLMap | undefined, path: string[]): void => {
    for (const key of new Set([...keysOf(next), ...keysOf(old)])) {
      const [my, was, now] = [mine, old, next].map((map) => pairOf(map, key));
      if (was && now && same(was.value, before, now.value, after)) continue;
      if (my ? now && same(my.value, document, now.value, after) : !now) continue;
      const untouched = my ? was && same(my.value, document, was.value, before) && !hasAnchor(my.value) : !was;
      // A section such as `services` is always shared. A service that we never wrote is the user's own.
      const shared = path.length === 0 || (was && now);
      if (shared && isMap(my?.value) && isMap(now?.value ?? was?.value))
        mergeMaps(my.value, asMap(was?.value), asMap(now?.value), [...path, key]);
      else if (untouched) {
        changed = true;
        if (my && now) my.value = withComment(now.value, my.value);
        else if (now) mine.items.push(now);
        else mine.items = mine.items.filter((pair) => pair !== my);
      } else if (my) kept.push([...path, key].join("."));
    }
  };

  if (!isMap(document.contents)) return { text: fresh, kept };
  mergeMaps(document.contents, asMap(before.contents), asMap(after.contents), []);
  const indent = /^( +)[^\s#]/m.exec(edited)?.[1]?.length ?? 2;
  return { text: changed ? document.toString({ indent, lineWidth: 0, flowCollectionPadding: false }) : edited, kept };
}

/** Every scalar is read as text, so that `0440` and `1.10` are written back as they were. */
export function parse(file: string, text: string): Document {
  const document = parseDocument(text, { schema: "failsafe", prettyErrors: false, logLevel: "silent" });
  const refuse = (problem: string, offset = 0): MeshError =>
    new MeshError(`${file}, line ${text.slice(0, offset).split("\n").length}: ${problem}.`, {
      code: "INVALID_INPUT",
      hint: "Nothing was changed. Correct the file, or start again with --force.",
    });
  const [error] = document.errors;
  // What follows a colon may quote the line, which may hold a secret.
  if (error)
    throw refuse(
      error.code === "MULTIPLE_DOCS" ? "expected one document" : error.message.replace(/: .*/s, ""),
      error.pos[0],
    );
  if (document.contents && !isMap(document.contents)) throw refuse("expected keys and values");
  visit(document, {
    Alias(_key, alias) {
      if (!alias.resolve(document)) throw refuse("an alias has no anchor", alias.range?.[0]);
    },
  });
  return document;
}

const keyOf = ({ key }: Pair): string => String(isScalar(key) ? key.value : key);
const keysOf = (map: YAMLMap | undefined): string[] => map?.items.map(keyOf) ?? [];
const pairOf = (map: YAMLMap | undefined, key: string): Pair | undefined =>
  map?.items.find((pair) => keyOf(pair) === key);
const asMap = (node: unknown): YAMLMap | undefined => (isMap(node) ? node : undefined);

/** Something else in the file may refer to it. */
function hasAnchor(node: unknown): boolean {
  const anchors: (string | undefined)[] = [];
  if (isNode(node)) visit(node, { Value: (_key, { anchor }) => void anchors.push(anchor) });
  return anchors.some(Boolean);
}

function withComment(node: unknown, from: unknown): unknown {
  return isNode(node) && isNode(from)
    ? Object.assign(node, { comment: from.comment, commentBefore: from.commentBefore })
    : node;
}
