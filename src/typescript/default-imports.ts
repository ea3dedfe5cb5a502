import { isPath } from "./resolver.js";

// What `import name from "package"` gives in a file that runs as CommonJS, if the package was compiled from an ES module.
// tsx gives its default export. An ES module, which is what meshctl 0.1 ran every file as, gets all of its exports.

/**
 * Gives the default export, unless there is none, or the file reads a member that only the whole package has.
 * Either would be undefined under tsx.
 */
export const IMPORT_HELPER =
  "function __toESMReading(specifier,members){return exports=>{const all=__toESM(exports);" +
  'if(!("default" in all))return Object.defineProperty(all,"default",{value:exports});' +
  "const isMissing=members.some(name=>!(name in Object(all.default))&&name in exports);" +
  'const isPackage=()=>{try{return require.resolve(specifier).includes("node_modules")}catch{return true}};' +
  "return isMissing&&isPackage()?__toESM(exports,1):all}}";

const REQUIRED = /^\(require\("([^"\\]+)"\)/;
const DEFAULT_IMPORT = /\bimport\s+([A-Za-z_]\w*)\s*(?:,[^"']*?)?\s*from\s*["']([^"']+)["']/g;

/** The text that turns a call of esbuild's `__toESM` into one of that helper. `following` is the code after its name. */
export function importHelperFor(following: string, source: string): string {
  const [, specifier = ""] = REQUIRED.exec(following) ?? [];
  const members = specifier && !isPath(specifier) ? membersReadFrom(specifier, source) : [];
  return `Reading(${JSON.stringify(specifier)},${JSON.stringify(members)})`;
}

/** By `name.member` or by `{ member } = name`. */
function membersReadFrom(specifier: string, source: string): string[] {
  const [, name] = [...source.matchAll(DEFAULT_IMPORT)].find(([, , from]) => from === specifier) ?? [];
  if (!name) {
    return [];
  }
  const dotted = [...source.matchAll(new RegExp(`(?<![\\w$./-])${name}\\??\\.(\\w+)`, "g"))].map(
    ([, member = ""]) => member,
  );
  const patterns = [...source.matchAll(new RegExp(`\\{([^{}]*)\\}\\s*=\\s*${name}(?![\\w$.([])`, "g"))];
  const destructured = patterns.flatMap(([, list = ""]) => list.split(",").flatMap((entry) => /\w+/.exec(entry) ?? []));
  return [...new Set([...dotted, ...destructured])];
}
