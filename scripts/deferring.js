// Keeps what the quick commands seldom use from being read or run when they start.
import { createRequire } from "node:module";

/** Node's own modules, which are imported at the start but used only with an option or on TLS. */
const BUILT_IN = /^(node:)?(child_process|crypto|fs\/promises|perf_hooks|readline)$/;
/** What oclif imports at the start, but needs only for help, errors, and commands or plugins on disk. */
const OF_OCLIF =
  /^(clean-stack|cli-spinners|ejs|get-package-type|indent-string|lilconfig|minimatch|tinyglobby|wrap-ansi)$/;
/** Large libraries that our own code imports only when it needs them, for a certificate or an HTTP proxy. */
const LARGE = /^(execa|node-forge|proper-lockfile|undici)(\/|$)/;

/**
 * `plugin` puts stand-ins in the place of these modules. Once a build has used it, `source()` gives the entry of
 * dist/deferred.cjs, which holds the libraries among them.
 */
export function deferModules() {
  /** Each library's file, by the name under which it is imported. */
  const files = new Map();

  const standInForLibrary = ({ path, importer }, makeContents) => {
    const file = createRequire(importer).resolve(path);
    files.set(path, file);
    return standIn(path, makeContents(`require("deferred-bundle").load["${path}"]()`, file));
  };

  const setup = ({ onResolve, onLoad }) => {
    onResolve({ filter: BUILT_IN }, ({ path }) =>
      standIn(path, onFirstUse(`process.getBuiltinModule("${path}")`, path)),
    );
    onResolve({ filter: OF_OCLIF }, (request) =>
      /@oclif.core.lib/.test(request.importer) ? standInForLibrary(request, onFirstUse) : undefined,
    );
    onResolve({ filter: LARGE }, (request) => standInForLibrary(request, (load) => `module.exports = ${load};`));
    onResolve({ filter: /^deferred-bundle$/ }, ({ path }) => standIn(path, BUNDLE_LOADER));
    onLoad({ filter: /./, namespace: "deferred" }, ({ pluginData }) => ({ contents: pluginData, resolveDir: "src" }));
  };

  return {
    plugin: { name: "defer-modules", setup },
    source() {
      const loaders = [...files].map(([name, file]) => `"${name}": () => require(${JSON.stringify(file)})`);
      return `export const load = { ${loaders.sort()} };`;
    },
  };
}

const BUNDLE_LOADER = `
  import { requireCached } from "./system/code-cache.ts";
  export const { load } = requireCached(__dirname + "/deferred.cjs").exports;`;

function standIn(path, contents) {
  return { path, namespace: "deferred", pluginData: contents };
}

/** A module with a getter for each export of `file`. The getters evaluate `load`, which gives that module. */
function onFirstUse(load, file) {
  const original = createRequire(import.meta.url)(file);
  const names = Object.keys(original).filter((name) => name !== "default");
  return `
    const load = () => ${load};
    const define = (name, get) => Object.defineProperty(exports, name, { enumerable: true, get });
    Object.defineProperty(exports, "__esModule", { value: true });
    define("default", () => load()${original.__esModule ? ".default" : ""});
    for (const name of ${JSON.stringify(names)}) define(name, () => load()[name]);`;
}
