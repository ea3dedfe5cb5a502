import { initSync, parse } from "es-module-lexer";
import { messageOf } from "../protocol/errors.js";
import { type SourceFile, transform } from "./esbuild.js";

export interface Import {
  specifier: string;
  /** A `script` is a file's name in code that forks or starts workers. */
  kind: "static" | "dynamic" | "require" | "script";
}

/** What a file's code says of it, once its types are gone. */
export interface Outline {
  imports: Import[];
  /** The text of each `import()` or `require()` whose argument is computed. */
  computed: string[];
  /** It has `import` or `export` statements, or `import.meta`. */
  hasModuleSyntax: boolean;
  hasTopLevelAwait: boolean;
  usesMetaResolve: boolean;
  /** The variables of CommonJS that it uses without declaring them. */
  commonJsVariables: string[];
}

export const COMMONJS_VARIABLES = ["require", "module", "exports", "__dirname", "__filename"];
/** esbuild puts this before each of those variables where it is not declared, and nowhere else. */
const MARK = "__meshctl_free_";
const MARKED = Object.fromEntries(COMMONJS_VARIABLES.map((name) => [name, MARK + name]));

const REQUIRE_CALL = new RegExp(`(?<![\\w$.])(?:${MARK})?require(?:\\.resolve)?\\(("[^"]*"(?=[,)])|[^)]*)`, "g");
const SCRIPT_NAME = /"([\w@./-]+\.(?:[cm]?[jt]s|[jt]sx))"/g;

export async function outlineFile(file: SourceFile): Promise<Outline> {
  const strip = (allowAwait: boolean): ReturnType<typeof transform> =>
    transform(file, { define: MARKED, target: "es2022", supported: { "top-level-await": allowAwait } });

  let hasTopLevelAwait = false;
  const { code } = await strip(false).catch((error: unknown) => {
    hasTopLevelAwait = /Top-level await/.test(messageOf(error));
    return strip(true);
  });
  const outline = lex(code);
  for (const [, argument = ""] of code.matchAll(REQUIRE_CALL)) {
    if (/^"[^"]*"$/.test(argument)) {
      outline.imports.push({ specifier: argument.slice(1, -1), kind: "require" });
    } else {
      outline.computed.push(`require(${argument.replaceAll(MARK, "")})`);
    }
  }
  if (/\b(fork|Worker)\b/.test(code)) {
    for (const [, name = ""] of code.matchAll(SCRIPT_NAME)) {
      outline.imports.push({ specifier: name.startsWith(".") ? name : `./${name}`, kind: "script" });
    }
  }
  const commonJsVariables = COMMONJS_VARIABLES.filter((name) => code.includes(MARK + name));
  if (/^\s*export\s*=/m.test(file.text)) {
    commonJsVariables.push("module");
  }
  return { ...outline, hasTopLevelAwait, commonJsVariables };
}

/** As much as a lexer can tell: it sees neither top-level await nor the variables of CommonJS. Undefined if it fails. */
export function outlineJavaScript(code: string): Outline | undefined {
  try {
    return lex(code);
  } catch {
    return undefined;
  }
}

function lex(code: string): Outline {
  initSync();
  const [found, , , hasModuleSyntax] = parse(code);
  const imports: Import[] = [];
  const computed: string[] = [];
  for (const { n: specifier, d: dynamicStart, ss: start, se: end } of found) {
    if (specifier !== undefined) {
      imports.push({ specifier, kind: dynamicStart === -1 ? "static" : "dynamic" });
    } else if (dynamicStart >= 0) {
      computed.push(code.slice(start, end).replaceAll(MARK, ""));
    }
  }
  const usesMetaResolve = code.includes("import.meta.resolve");
  return { imports, computed, hasModuleSyntax, usesMetaResolve, hasTopLevelAwait: false, commonJsVariables: [] };
}
