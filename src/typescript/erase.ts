import { pathToFileURL } from "node:url";
import type { SourceFile } from "./esbuild.js";
import { withInlineMap } from "./source-map.js";

// esbuild takes half a second to start. Most agents need no more than their types erased, which sucrase does in a tenth
// of that. The patterns below need not be exact: a file that matches one by accident only takes the slower way.

export const DECORATOR = /(?<![\w"'`/]|\* )@[\p{L}_$(]/u;

const NEEDS_COMPILER = [
  DECORATOR,
  /\b(namespace|module|enum)\s+[^\s{}]+\s*\{/,
  /\busing\s+\S+\s*(=|:|of\b)/,
  /\baccessor\s/,
  /\bimport\s+[^\s=]+\s*=|\bexport\s*=|["']\s*assert\s*\{/,
  // Parameter properties.
  /(?:[(,]|\*\/|,\s*\/\/.*)\s*(private|protected|public|readonly|override)\s+[\w$]+\s*[\w$:,)=?]/,
  // The variables of CommonJS.
  /\brequire\s*[(;,)]|\b(require|module|exports)(\??\.\w|\[)|\bexports\s*[=,]|\btypeof (require|module|exports)\b/,
  /\b__(dir|file)name\b/,
];

/** Whether erasing this file's types gives an ES module that does what esbuild's output would. */
export function isErasable({ path, text, options }: SourceFile): boolean {
  const definesFields = options.useDefineForClassFields ?? options.target === undefined;
  const keepsImports = options.preserveValueImports || options.importsNotUsedAsValues;
  if (path.endsWith("x") || keepsImports || (!definesFields && /\bclass\b/.test(text))) {
    return false;
  }
  return !NEEDS_COMPILER.some((pattern) => pattern.test(text));
}

/** Undefined if sucrase cannot parse the file. esbuild then either can, or says better why not. */
export function eraseTypes({ path, text, options }: SourceFile): string | undefined {
  if (path.endsWith("js")) {
    return text;
  }
  // Loaded only now, so an agent that finds its files in the cache never pays for it.
  const { transform } = require("sucrase") as typeof import("sucrase");
  try {
    const { code, sourceMap } = transform(text, {
      transforms: ["typescript"],
      disableESTransforms: true,
      keepUnusedImports: options.verbatimModuleSyntax,
      filePath: path,
      sourceMapOptions: { compiledFilename: path },
    });
    return withInlineMap(code, { ...sourceMap, sources: [pathToFileURL(path).href] });
  } catch {
    return undefined;
  }
}
