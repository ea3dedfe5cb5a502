import { isBuiltin } from "node:module";
import { skimTextFile } from "../system/text-file.js";
import type { Compiler } from "./compiler.js";
import { isInstalled, isSource, isTypeScriptOrJsx } from "./files.js";
import { type Outline, outlineJavaScript } from "./outline.js";
import { type Format, fixedFormat } from "./packages.js";
import { IMPORT_CONDITIONS, REQUIRE_CONDITIONS, type Resolver } from "./resolver.js";
import type { Target } from "./store.js";
import { isSynchronous } from "./synchronous.js";

/** What Node cannot run in that format as it is. */
export function needsCompiling({ path, format }: Target): boolean {
  if (isTypeScriptOrJsx(path)) {
    return true;
  }
  const fixed = fixedFormat(path);
  if (!isSource(path) || isInstalled(path) || fixed === format || fixed === "commonjs") {
    return false;
  }
  return outlineJavaScript(skimTextFile(path))?.hasModuleSyntax ?? false;
}

/**
 * Chooses the format of files that neither an extension nor `"type": "module"` decides. They run as CommonJS, as under
 * tsx, unless the entry is an ES module or has to become one. Keeping a program in one format means that each
 * file is loaded once.
 */
export class Formats {
  readonly #entry: string;
  readonly #compiler: Compiler;
  readonly #resolver: Resolver;
  readonly #isSupplied: (specifier: string) => boolean;
  #ofProgram: Format | undefined;

  constructor(entry: string, compiler: Compiler, resolver: Resolver, isSupplied: (specifier: string) => boolean) {
    this.#entry = entry;
    this.#compiler = compiler;
    this.#resolver = resolver;
    this.#isSupplied = isSupplied;
  }

  /** For the entry, or a file that an `import` loads. */
  of(path: string): Format {
    if (path === this.#entry) {
      this.#ofProgram ??= fixedFormat(path) ?? (this.#isLoneAgent() ? "module" : this.#preferCommonJs(path));
      return this.#ofProgram;
    }
    const isInModuleProgram = this.of(this.#entry) === "module";
    return fixedFormat(path) ?? (isInModuleProgram ? this.#preferModule(path) : this.#preferCommonJs(path));
  }

  /** Such a file does the same in both formats, and as a module it starts without esbuild. */
  #isLoneAgent(): boolean {
    const outline = this.#compiler.compileIfQuick({ path: this.#entry, format: "module" })?.outline;
    const imported = outline?.imports.filter(({ kind }) => kind === "static" || kind === "dynamic") ?? [];
    const others = imported.map(({ specifier }) => specifier).filter((specifier) => !isBuiltin(specifier));
    const usesCommonJs = Boolean(outline?.commonJsVariables.length);
    return others.length > 0 && others.every(this.#isSupplied) && !usesCommonJs && outline?.computed.length === 0;
  }

  #preferModule(path: string): Format {
    if (!needsCompiling({ path, format: "module" })) {
      return "commonjs";
    }
    const { outline } = this.#compiler.compile({ path, format: "module" });
    const isCommonJs = !outline.hasModuleSyntax || exportsAsCommonJs(outline);
    return isCommonJs && !outline.hasTopLevelAwait ? "commonjs" : "module";
  }

  #preferCommonJs(path: string): Format {
    return this.#canRequire(path, new Set()) ? "commonjs" : "module";
  }

  /** Whether `require` can load a file, with all that its import statements reach. */
  #canRequire(path: string, seen: Set<string>): boolean {
    if (seen.has(path)) {
      return true;
    }
    seen.add(path);
    if (!needsCompiling({ path, format: "commonjs" })) {
      return fixedFormat(path) !== "module" || !isSource(path) || isSynchronous(path);
    }
    const outline = this.#outlineUnlessBroken(path, seen.size === 1);
    if (!outline || outline.hasTopLevelAwait || outline.usesMetaResolve) {
      return !outline;
    }
    const statements = outline.imports.filter(({ kind }) => kind === "static");
    return statements.every(({ specifier }) => this.#canRequireImport(specifier, path, seen));
  }

  #canRequireImport(specifier: string, importer: string, seen: Set<string>): boolean {
    if (isBuiltin(specifier) || this.#isSupplied(specifier)) {
      return true;
    }
    const path = this.#resolver.resolve(specifier, importer, REQUIRE_CONDITIONS);
    if (path) {
      return this.#canRequire(path, seen);
    }
    // An import that leads nowhere fails in either format.
    const isUrl = URL.canParse(specifier) || specifier.includes("?");
    return !isUrl && !this.#resolver.resolve(specifier, importer, IMPORT_CONDITIONS);
  }

  /** An imported file's error is left for when it is loaded, so that watch mode learns of the file. */
  #outlineUnlessBroken(path: string, isLoading: boolean): Outline | undefined {
    try {
      return this.#compiler.compile({ path, format: "commonjs" }).outline;
    } catch (error) {
      if (isLoading) {
        throw error;
      }
      return undefined;
    }
  }
}

function exportsAsCommonJs({ commonJsVariables }: Outline): boolean {
  return commonJsVariables.includes("module") || commonJsVariables.includes("exports");
}
