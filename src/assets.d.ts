/** Files that the build puts into the bundle, so that it needs nothing beside it. See scripts/build.js. */
declare module "meshctl:assets" {
  import type { Interfaces } from "@oclif/core";
  export const manifest: Interfaces.Manifest;
}

/** The library's types, as ambient modules. */
declare module "meshctl:declarations" {
  export const modules: string;
}

/** The files of a folder of the project, by their path below it: `import files from "meshctl:folder/templates"`. */
declare module "meshctl:folder/*" {
  const files: Record<string, string>;
  export default files;
}

declare module "meshctl:build" {
  /** It changes with the source and the libraries, so nothing that one build cached is taken for another's. */
  export const buildId: string;
}
