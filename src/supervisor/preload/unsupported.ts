import { parse } from "sucrase/dist/parser/index.js";

interface Token {
  text: string;
  start: number;
  isType: boolean;
}

/** Most files have none of these words, and are spared a second parse. */
const SUSPECT = /\b(namespace|module|using)\s+[\w$]|@[\w$(]|\bexport\s*=|=\s*require\s*\(/;
const VALUE_KEYWORDS = new Set(["const", "let", "var", "function", "class", "enum"]);
const NAME = /^[A-Za-z_$][\w$]*$/;
const NODE_HAS_USING = Number.parseInt(process.versions.node, 10) >= 24;

/** The first construct that stripping types would drop in silence, or leave for Node to fail on without naming it. */
export function findUnsupported(source: string): { problem: string; offset: number } | undefined {
  if (!SUSPECT.test(source)) return undefined;
  const tokens = parse(source, false, true, false).tokens.map(({ start, end, isType }) => ({
    text: source.slice(start, end),
    start,
    isType,
  }));
  for (let position = 0; position < tokens.length; position++) {
    const { text, start, isType } = tokens[position] as Token;
    const [next = "", afterNext = "", third] = tokens.slice(position + 1, position + 4).map((token) => token.text);
    const found = (problem: string): ReturnType<typeof findUnsupported> => ({ problem, offset: start });

    if (isType && text === "declare" && ["global", "namespace", "module"].includes(next))
      position = endOfBlock(tokens, position);
    else if (isType && ["namespace", "module"].includes(text) && NAME.test(next) && ["{", "."].includes(afterNext)) {
      const body = tokens.slice(position, endOfBlock(tokens, position));
      if (body.some((token) => VALUE_KEYWORDS.has(token.text)))
        return found(`A \`${text}\` that holds code is not supported. Use a module or an object.`);
    }
    if (isType) continue;
    if (text === "@" && tokens[position - 1]?.text !== "`" && NAME.test(next))
      return found("Decorators are not supported.");
    if (text === "using" && NAME.test(next) && afterNext === "=" && !NODE_HAS_USING)
      return found("`using` needs Node 24 or later.");
    if (text === "export" && next === "=") return found("`export =` is not supported. Use `export default`.");
    if (text === "import" && afterNext === "=" && third === "require")
      return found("`import … = require()` is not supported. Use `import … from`.");
  }
  return undefined;
}

/** The position of the brace that closes the first block from here. */
function endOfBlock(tokens: Token[], from: number): number {
  let depth = 0;
  for (let position = from; position < tokens.length; position++) {
    const { text, isType } = tokens[position] as Token;
    if (text === "{" || text === "${") depth++;
    if (!isType || (text === "}" && --depth === 0)) return position;
  }
  return tokens.length;
}
