import type { Reference, Value } from "../../stack/references.js";
import type { Imports } from "../../typescript/imports.js";
import type { LanguageName } from "../languages/language.js";

/** What a program on Node needs in its image. */
export interface Needs extends Imports {
  /** The real paths of other files and folders. */
  paths: string[];
  /** Packages that `npx` runs, as it is given them. */
  npxPackages: string[];
}

/** An agent, an existing MCP server or a REST API, which gets a container of its own. Its paths are real ones. */
export interface Service {
  name: string;
  /** Where that name is from. One from its path is only what its service and files are called. */
  namedBy: "code" | "stack" | "path";
  kind: "agent" | "server";
  /** That of the process on the mesh, which for a server or an API is meshctl's own. */
  language: LanguageName;
  /** What the container runs: an agent's source, or a stack file with one server. */
  file: string;
  /** Where its deployment files are. An agent's image holds all of this folder. */
  folder: string;
  /** Goes before the name of its Dockerfile, if that shares the folder with others. */
  prefix: string;
  /** The name of its file of Helm values. */
  valuesFile: string;
  /** 0 stands for any port, which in a container is the usual one. */
  port: number;
  web: boolean;
  replicas: number;
  /** The variables that it gets from whoever deploys it. One with a fallback may be missing. */
  secrets: Reference[];
  /** The variables that a stack file sets. */
  env: Record<string, Value>;
  needs?: Needs;
}

export const NO_NEEDS: Needs = { files: [], packages: [], configs: [], unresolved: [], paths: [], npxPackages: [] };
