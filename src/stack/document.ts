import { findNodeAtLocation, getNodeValue, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import { type AST, getStaticTOMLValue, parseTOML, ParseError as TomlError } from "toml-eslint-parser";
import {
  type Alias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type YAMLError,
  type Document as YamlDocument,
} from "yaml";
import { MeshError, messageOf } from "../protocol/errors.js";
import { checkDepth } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";

export type KeyPath = readonly (string | number)[];

/** A parsed file that still knows where its parts were written. */
export interface Document {
  file: string;
  value: unknown;
  /** The line of the key, or of the nearest one above it that is written out. */
  lineOf(path: KeyPath): number;
  /** In YAML, `value` has numbers and booleans as the text that was written. This has them as they are meant. */
  typed?(): unknown;
}

const PASTED: [RegExp, string][] = [
  [/^\s*```/, "a Markdown fence"],
  [/\u00a0/, "a no-break space"],
  [/[“”‘’]/, "curly quotes"],
];

export const parseYaml = withinDepth(readYaml);
/** Comments and trailing commas are allowed, as VS Code allows them. */
export const parseJson = withinDepth(readJsonc);
export const parseToml = withinDepth(readToml);

type Parser = (text: string, file: string) => Document;

/** The libraries call themselves for each level, and have no limit but the stack's. */
function withinDepth(parse: Parser): Parser {
  return (text, file) => {
    try {
      const document = parse(text, file);
      if (!checkDepth(document.value).excess) {
        return document;
      }
    } catch (error) {
      if (!/Maximum call stack/.test(messageOf(error))) {
        throw error;
      }
    }
    throw new MeshError(`${file} nests deeper than ${LIMITS.depth} levels.`, { code: "INVALID_CONFIG" });
  };
}

function readYaml(text: string, file: string): Document {
  // The pretty form of an error quotes the line, which may hold a secret.
  const document = parseDocument(text, { prettyErrors: false, merge: true, logLevel: "error" });
  const problem = yamlProblem(document, document.warnings);
  if (problem) {
    throw syntaxError(file, text, problem.offset, problem.message);
  }
  const original = document.clone();
  visit(document, {
    // As numbers, 1.10 and 0123 would not reach a variable as they were written.
    Scalar(_key, node) {
      if (["number", "boolean"].includes(typeof node.value)) {
        node.value = node.source;
      }
    },
  });

  const offsetOf = (node: unknown, [key, ...rest]: KeyPath): number | undefined => {
    const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && item.key.value === key) : undefined;
    const item = isSeq(node) && typeof key === "number" ? node.items[key] : undefined;
    const written = pair?.key ?? item;
    return isNode(written) ? (offsetOf(pair?.value ?? item, rest) ?? written.range?.[0]) : undefined;
  };
  const lineAt = linesOf(text);
  try {
    const lineOf = (path: KeyPath): number => lineAt(offsetOf(document.contents, path));
    return { file, value: document.toJS(), lineOf, typed: () => original.toJS() };
  } catch (error) {
    throw new MeshError(`${file}: ${messageOf(error)}.`, { code: "INVALID_CONFIG" });
  }
}

/** The first reason not to use a YAML document. It never quotes a line, which may hold a secret. */
export function yamlProblem(
  document: YamlDocument,
  warnings: readonly YAMLError[] = [],
): { message: string; offset?: number } | undefined {
  const { errors } = document;
  const error = errors.find(({ code }) => code === "RESOURCE_EXHAUSTION") ?? errors[0] ?? warnings[0];
  if (error) {
    const message = error.code === "MULTIPLE_DOCS" ? "the file must be one YAML document" : error.message;
    return { message: message.replace(/: .*/s, ""), offset: error.pos[0] };
  }
  const loose: Alias[] = [];
  visit(document, { Alias: (_key, alias) => void (alias.resolve(document) || loose.push(alias)) });
  return loose[0] && { message: "* starts an alias that has no anchor; quote the value", offset: loose[0].range?.[0] };
}

function readJsonc(text: string, file: string): Document {
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const [problem] = errors;
  if (problem) {
    const words = printParseErrorCode(problem.error).replace(/\B[A-Z]/g, " $&");
    throw syntaxError(file, text, problem.offset, `this is not JSON (${words.toLowerCase()})`);
  }
  const lineAt = linesOf(text);
  const lineOf = (path: KeyPath): number => {
    const node = tree && findNodeAtLocation(tree, [...path]);
    return node || path.length === 0 ? lineAt(node?.offset) : lineOf(path.slice(0, -1));
  };
  return { file, value: tree && getNodeValue(tree), lineOf };
}

function readToml(text: string, file: string): Document {
  let program: AST.TOMLProgram;
  try {
    program = parseTOML(text, { tomlVersion: "1.1" });
  } catch (error) {
    if (!(error instanceof TomlError)) {
      throw error;
    }
    throw syntaxError(file, text, error.index, `this is not TOML (${error.message.toLowerCase()})`);
  }
  const lines = new Map<string, number>();
  const record = (path: KeyPath, line: number): void => {
    for (let length = path.length; length > 0 && !lines.has(path.slice(0, length).join("\0")); length--) {
      lines.set(path.slice(0, length).join("\0"), line);
    }
  };
  for (const node of program.body[0].body) {
    const table = node.type === "TOMLTable" ? node.resolvedKey : [];
    record(table, node.loc.start.line);
    for (const { key, loc } of node.type === "TOMLTable" ? node.body : [node]) {
      record([...table, ...getStaticTOMLValue(key)], loc.start.line);
    }
  }
  const lineOf = (path: KeyPath): number =>
    path.length === 0 ? 1 : (lines.get(path.join("\0")) ?? lineOf(path.slice(0, -1)));
  return { file, value: getStaticTOMLValue(program), lineOf };
}

/** Gives the function from an offset to its line. */
function linesOf(text: string): (offset?: number) => number {
  const lines = new LineCounter();
  lines.addNewLine(0);
  for (const { index } of text.matchAll(/\n/g)) {
    lines.addNewLine(index + 1);
  }
  return (offset = 0) => lines.linePos(offset).line;
}

function syntaxError(file: string, text: string, offset: number | undefined, problem: string): MeshError {
  const line = linesOf(text)(offset);
  const [, pasted] = PASTED.find(([sign]) => sign.test(text.split("\n")[line - 1] ?? "")) ?? [];
  const hint = pasted && `The line has ${pasted}, as text from a web page often does.`;
  return new MeshError(`${file}, line ${line}: ${problem}.`, { code: "INVALID_CONFIG", hint });
}
