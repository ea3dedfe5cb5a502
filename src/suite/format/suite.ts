import { readdirSync, realpathSync } from "node:fs";
import { join, parse } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import type { Field } from "../../stack/field.js";
import { fileError, isFolder } from "../../system/files.js";
import { readConfig, type SuiteConfig } from "./config.js";
import { findYaml, readYaml } from "./yaml.js";

/** Where a test is. Nothing of it has been read yet. */
export interface TestLocation {
  test_id: string;
  use_case: string;
  test_case: string;
  file: string;
}

/** A suite's folder. Each file is read once, when it is first needed. */
export class Suite {
  readonly folder: string;
  readonly config: SuiteConfig;
  readonly tests: TestLocation[];
  /** The files in handlers/, by handler name. */
  readonly handlers: Map<string, string>;
  readonly #files = new Map<string, Field>();

  constructor(path: string) {
    const configFile = findYaml(path, "config");
    if (!configFile || !isFolder(join(path, "suites"))) {
      throw new MeshError(`${path} is not a test suite: it has no ${configFile ? "suites/ folder" : "config.yaml"}.`, {
        code: "NOT_FOUND",
        hint: "Name the suite's folder. `meshctl man suites` shows its layout.",
      });
    }
    this.folder = realpathSync(path);
    this.config = readConfig(readYaml(path, configFile), this.folder);
    this.tests = namesIn(join(this.folder, "suites")).flatMap((use_case) =>
      namesIn(join(this.folder, "suites", use_case)).flatMap((test_case) => {
        const file = findYaml(join(this.folder, "suites", use_case, test_case), "test");
        return file ? { test_id: `${use_case}/${test_case}`, use_case, test_case, file } : [];
      }),
    );
    const scripts = namesIn(join(this.folder, "handlers")).filter((file) => !file.startsWith("_"));
    this.handlers = new Map(scripts.map((file) => [parse(file).name, file]));
  }

  /** A YAML file that a folder of the suite may have, such as `read("routines", "suites", "uc01")`. */
  read(stem: string, ...folder: string[]): Field | undefined {
    const file = findYaml(join(this.folder, ...folder), stem);
    if (file && !this.#files.has(file)) {
      this.#files.set(file, readYaml(this.folder, file));
    }
    return this.#files.get(file ?? "");
  }
}

function namesIn(folder: string): string[] {
  if (!isFolder(folder)) {
    return [];
  }
  try {
    return readdirSync(folder)
      .filter((name) => !name.startsWith("."))
      .sort();
  } catch (error) {
    throw fileError("read", folder, error);
  }
}
