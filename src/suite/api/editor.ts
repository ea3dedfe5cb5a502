import { hash } from "node:crypto";
import { realpathSync } from "node:fs";
import { type Document, isMap, isScalar, isSeq, parseDocument, type YAMLSeq } from "yaml";
import { MeshError } from "../../protocol/errors.js";
import type { JsonObject } from "../../protocol/json.js";
import { readBytes, saveFile } from "../../system/files.js";
import { decodeText } from "../../system/text-file.js";
import type { Suite } from "../format/suite.js";
import { TestCase } from "../format/test-case.js";
import { isInside } from "../paths.js";
import type { Phase } from "../plan.js";
import { invalid } from "./requests.js";

/** A suite's YAML file as the API shows it. `version` changes whenever the file does. */
export interface FileContent {
  yaml: string;
  version: string;
}

/** A file of a suite, which may be a link but not out of the suite. */
export class SuiteFile {
  readonly #path: string;

  constructor(
    suiteFolder: string,
    path: string,
    /** Throws if the text should not be saved. */
    readonly check: (text: string) => unknown,
  ) {
    this.#path = realpathSync(path);
    if (!isInside(suiteFolder, this.#path)) {
      throw new MeshError(`${path} leads out of its suite.`, { code: "FORBIDDEN" });
    }
  }

  static ofTest(suite: Suite, testId: string): SuiteFile {
    const location = suite.tests.find(({ test_id }) => test_id === testId);
    if (!location) {
      throw new MeshError(`The suite has no test "${testId}".`, { code: "NOT_FOUND" });
    }
    return new SuiteFile(suite.folder, location.file, (text) => {
      const test = new TestCase(suite, location, text);
      return test.summary.disabled || test.plan();
    });
  }

  read(): FileContent {
    const bytes = readBytes(this.#path);
    return { yaml: decodeText(bytes, this.#path), version: hash("sha256", bytes).slice(0, 16) };
  }

  /** Saves UTF-8 with the line endings that the file had, unless the file is no longer at `version`. */
  async write(text: string, version?: string): Promise<FileContent> {
    const yaml = decodeText(Buffer.from(text), "The text");
    await this.check(yaml);
    if (version !== undefined && version !== this.read().version) {
      const hint = "Copy your changes, and open it again.";
      throw new MeshError("The file has changed since it was read.", { code: "CONFLICT", hint });
    }
    const windows = readBytes(this.#path).includes("\r\n");
    saveFile(this.#path, windows ? yaml.replaceAll("\n", "\r\n") : yaml);
    return this.read();
  }

  /** Changes the file's structure, and keeps its comments, quotes and order. */
  edit(change: (document: Document) => void): Promise<FileContent> {
    const { yaml, version } = this.read();
    const document = parseDocument(yaml, { merge: true });
    if (!isMap(document.contents) || document.errors.length > 0) {
      throw invalid("The file's YAML must be mended first.");
    }
    change(document);
    const indentSeq = !/^\w+:.*\n(\s*#.*\n)*- /m.test(yaml);
    try {
      return this.write(document.toString({ lineWidth: 0, flowCollectionPadding: false, indentSeq }), version);
    } catch {
      throw invalid("That would remove an anchor that the file still uses.");
    }
  }
}

function stepsAt(document: Document, phase: Phase, last: number): YAMLSeq {
  const steps = document.get(phase);
  if (isSeq(steps) && last < steps.items.length) {
    return steps;
  }
  throw new MeshError(`The test has no step ${last} written out under ${phase}.`, { code: "NOT_FOUND" });
}

/** Sets the given keys of a step. Null removes one. */
export function updateStep(document: Document, phase: Phase, index: number, changes: JsonObject): void {
  const step = stepsAt(document, phase, index).get(index);
  if (!isMap(step)) {
    throw invalid("That step is an alias. Edit the step that it stands for.");
  }
  for (const [key, value] of Object.entries(changes)) {
    const old = step.get(key, true);
    if (value === null) {
      step.delete(key);
    }
    // A scalar's node holds its comment, so it is changed in place.
    else if (isScalar(old) && typeof value !== "object") {
      old.value = value;
    } else {
      step.set(key, document.createNode(value));
    }
  }
}

/** At the end, unless `index` says where. */
export function addStep(document: Document, phase: Phase, step: JsonObject, index?: number): void {
  if (!document.get(phase)) {
    document.set(phase, document.createNode([]));
  }
  const { items } = stepsAt(document, phase, (index ?? 0) - 1);
  items.splice(index ?? items.length, 0, document.createNode(step));
}

export function deleteStep(document: Document, phase: Phase, index: number): void {
  stepsAt(document, phase, index).delete(index);
}
