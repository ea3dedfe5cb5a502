import * as zod from "zod";
import * as meshctl from "../../index.js";
import { skimTextFile } from "../../system/text-file.js";
import { findInstalled, readManifest } from "../../typescript/packages.js";
import { type BuiltIns, SUPPLY_KEY } from "./supplied.js";

const ORIGINAL = "@mcpmesh/sdk";
const TESTING = "meshctl/testing";

/** Chooses the modules that an agent's file gets without installing them, and makes them reachable from its imports. */
export async function supplyModules(file: string): Promise<BuiltIns> {
  const ours: Record<string, object> = { meshctl, zod, "zod/v4": zod, [ORIGINAL]: meshctl };
  const source = skimTextFile(file);
  // Loading it keeps agents from starting, so a mention in a comment or a string is not enough.
  if (/^(import\b[^"'\n]*|\} from )["']meshctl\/testing["']/m.test(source)) {
    ours[TESTING] = await import("../../testing.js");
  }
  // Only for a file that asks for it, so that other agents do not carry a second zod.
  const forOriginal = source.includes(ORIGINAL) && !findInstalled(ORIGINAL, file);
  const layer = forOriginal ? await import("./original-sdk.js") : undefined;
  const modules: Record<string, object> = { ...ours, ...layer?.ORIGINAL_MODULES };
  if (layer && usesZod4(file, source)) {
    modules[ORIGINAL] = { ...modules[ORIGINAL], mediaParam: meshctl.mediaParam };
  }
  const standsIn = (specifier: string): boolean => forOriginal && [ORIGINAL, "fastmcp"].includes(specifier);

  const supply = (specifier: string, name: string): unknown => {
    const exports = modules[specifier] ?? {};
    return name in exports ? Reflect.get(exports, name) : layer?.unsupported(name);
  };
  Object.assign(globalThis, { [Symbol.for(SUPPLY_KEY)]: supply });
  const described = Object.entries(modules).map(([specifier, exports]) => {
    // An agent must use the runtime of the meshctl that supervises it. A real FastMCP would keep its tools from us.
    const always = ["meshctl", TESTING].includes(specifier) || standsIn(specifier);
    return [specifier, { names: Object.keys(exports), always, anyName: standsIn(specifier) }];
  });
  return Object.fromEntries(described);
}

/** Whether a file for MCP Mesh's SDK builds its schemas with its project's zod 4, which takes no field of zod 3. */
function usesZod4(file: string, source: string): boolean {
  const installed = findInstalled("zod", file);
  const takesZod3 = /\bz\b[^{}]*\}\s*from\s*["'](@mcpmesh\/sdk|zod\/v3)["']/.test(source);
  return installed !== undefined && !takesZod3 && Number.parseInt(readManifest(installed)?.version ?? "", 10) >= 4;
}
