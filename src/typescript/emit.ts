import { dirname } from "node:path";
import { pathToFileURL } from "node:url";
import { IMPORT_HELPER, importHelperFor } from "./default-imports.js";
import { type SourceFile, transform } from "./esbuild.js";
import { type Insertion, insert, restoreLines } from "./lines.js";
import { COMMONJS_VARIABLES, type Outline } from "./outline.js";
import { type Format, fixedFormat } from "./packages.js";
import { withInlineMap } from "./source-map.js";

interface Span {
  start: number;
  end: number;
}

const META = "__meshctl_meta";

/** For a file that may be written in either style and runs as an ES module. */
const SHIMS: Record<string, string> = {
  require: 'const require=process.getBuiltinModule("node:module").createRequire(import.meta.url);',
  __dirname: "const __dirname=import.meta.dirname;",
  __filename: "const __filename=import.meta.filename;",
};

/** Compiles a file with esbuild, for this version of Node. */
export async function emit(file: SourceFile, format: Format, outline: Outline): Promise<string> {
  const isCommonJs = format === "commonjs";
  // A hashbang must come first, where the prologue goes.
  const { code, map } = await transform(
    { ...file, text: file.text.replace(/^#!/, "//") },
    {
      format: isCommonJs ? "cjs" : "esm",
      platform: "node",
      target: `node${process.versions.node}`,
      keepNames: true,
      sourcemap: "external",
      sourcesContent: false,
      define: isCommonJs ? { "import.meta": META } : {},
      // In a template, esbuild prints the escape \n as a line break, which would move the code after it.
      supported: /`[^`]*\\n/.test(file.text) ? { "template-literal": false } : {},
    },
  );
  const [prologue, closing] = isCommonJs
    ? commonJsWrapper(file, code, outline)
    : [modulePrologue(file.path, outline), ""];
  const importCalls = callsOf("__toESM", code, file).map(({ end }) => ({
    offset: end,
    text: importHelperFor(code.slice(end), file.text),
  }));
  const epilogue = (importCalls.length > 0 ? IMPORT_HELPER : "") + closing;
  const insertions = [
    { offset: 0, text: prologue },
    ...importCalls,
    ...callsOf("__name", code, file).flatMap(guardName),
  ];
  insertions.sort((a, b) => a.offset - b.offset);

  const sourceMap = JSON.parse(map) as { mappings: string };
  const edited = insert({ code, mappings: sourceMap.mappings }, insertions);
  const aligned = restoreLines(edited);
  return withInlineMap(aligned.code + epilogue, {
    ...sourceMap,
    sources: [pathToFileURL(file.path).href],
    mappings: aligned.mappings,
  });
}

/** A function around the code, if the file needs `import.meta` or may declare a `__dirname` or the like of its own. */
function commonJsWrapper({ path, text }: SourceFile, code: string, outline: Outline): [string, string] {
  if (code.includes(META)) {
    const meta = { url: pathToFileURL(path).href, dirname: dirname(path), filename: path };
    return [`const ${META}=${JSON.stringify(meta)};(()=>{`, "})()"];
  }
  const mayDeclare = COMMONJS_VARIABLES.some(
    (name) => text.includes(name) && !outline.commonJsVariables.includes(name),
  );
  return mayDeclare ? ["(()=>{", "})()"] : ["", ""];
}

function modulePrologue(path: string, { commonJsVariables }: Outline): string {
  return fixedFormat(path) ? "" : commonJsVariables.map((name) => SHIMS[name] ?? "").join("");
}

/**
 * `keepNames` calls a helper at the top of the file. A function that is sent elsewhere as text, as by Playwright's
 * `page.evaluate`, has to run without it.
 */
function guardName({ start, end }: Span): Insertion[] {
  return [
    { offset: start, text: '(typeof __name=="function"?' },
    { offset: end, text: ":f=>f)" },
  ];
}

/** Where the code calls one of esbuild's helpers. If the source has that name too, we cannot tell, and change nothing. */
function callsOf(helper: string, code: string, source: SourceFile): Span[] {
  const calls = source.text.includes(helper) ? [] : code.matchAll(new RegExp(`(?<![\\w$])${helper}\\(`, "g"));
  return [...calls].map(({ index }) => ({ start: index, end: index + helper.length }));
}
