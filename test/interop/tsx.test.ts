import { it } from "vitest";
import { BIN } from "../support/cli.js";
import { expectSameAsTsx, PROJECTS } from "./typescript/compare.js";

// executable.test.ts runs some of the same projects in the executable, and on Node 24.

const hasNewNode = Number.parseInt(process.versions.node, 10) >= 24;
const runnable = Object.entries(PROJECTS).filter(([, { needsNewNode }]) => hasNewNode || !needsNewNode);

it.each(runnable)("meshctl answers as tsx does: %s", (_name, project) =>
  expectSameAsTsx(project, process.execPath, [process.execPath, BIN]),
);
