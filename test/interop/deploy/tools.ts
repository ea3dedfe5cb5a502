import { join } from "node:path";
import { expect } from "vitest";
import { parseAllDocuments } from "yaml";
import { tempFolder } from "../../support/basics.js";
import { runProgram } from "../../support/programs.js";

/** With no cluster, unless `env` names one. */
export const helm = (cwd, args, env = {}) => runProgram("helm", args, { cwd, env });

/** The objects of a release. Each of `values` is a file's path or an object. */
export function render(cwd, release, chart, ...values) {
  return template(cwd, [release, `helm/mcp-mesh-${chart}`, ...flagsFor(values)]);
}

/** The objects that `helm template` gives. */
export async function template(cwd, args) {
  const { exitCode, stdout, stderr } = await helm(cwd, ["template", ...args]);
  if (exitCode !== 0) {
    throw new Error(stderr);
  }
  return objectsIn(stdout);
}

export function flagsFor(values) {
  const fileOf = (each) => join(tempFolder({ "values.json": JSON.stringify(each) }), "values.json");
  return [
    "--namespace",
    "prod",
    ...values.flatMap((each) => ["--values", typeof each === "string" ? each : fileOf(each)]),
  ];
}

function objectsIn(text) {
  const documents = parseAllDocuments(text);
  // Such as a key that is written twice.
  expect(documents.flatMap(({ errors }) => errors)).toEqual([]);
  return documents.map((document) => document.toJS()).filter(Boolean);
}

/** A Compose file, or a list of them, as Docker Compose reads it. */
export async function loadCompose(cwd, files: string | string[] = "docker-compose.yml", env = {}) {
  const flags = [files].flat().flatMap((file) => ["--file", file]);
  const result = await runProgram("docker-compose", [...flags, "config", "--format", "json"], { cwd, env });
  if (result.exitCode !== 0) {
    throw new Error(result.stderr);
  }
  // It prints a Compose file, in which a dollar sign is written twice.
  return JSON.parse(result.stdout.replaceAll("$$", "$"));
}
