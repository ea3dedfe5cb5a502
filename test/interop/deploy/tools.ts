import { join } from "node:path";
import { execa } from "execa";
import { expect } from "vitest";
import { parseAllDocuments } from "yaml";
import { tempFolder } from "../../support/basics.js";
import { peers } from "../peers.js";

export const INSTALL_MS = 1_800_000;
export const installTools = () => execa(join(import.meta.dirname, "install.sh"));

/** With a home of its own and no cluster, unless `env` names one. */
function runTool(name, args, cwd, env = {}) {
  const bare = { PATH: process.env.PATH, HOME: tempFolder(), KUBECONFIG: "/dev/null" };
  const options = { cwd, env: { ...bare, ...env }, extendEnv: false, reject: false, all: true };
  return execa(join(peers.folder, "deploy", name), args, options);
}

export const helm = (cwd, args, env = {}) => runTool("helm", args, cwd, env);

/** The objects that `helm template` gives. Each of `values` is a file's path or an object. */
export async function render(cwd, release, chart, ...values) {
  const { exitCode, stdout, stderr } = await helm(cwd, [
    "template",
    release,
    `helm/mcp-mesh-${chart}`,
    ...flagsFor(values),
  ]);
  if (exitCode !== 0) throw new Error(stderr);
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

export function objectsIn(text) {
  const documents = parseAllDocuments(text);
  // Such as a key that is written twice.
  expect(documents.flatMap(({ errors }) => errors)).toEqual([]);
  return documents.map((document) => document.toJS()).filter(Boolean);
}

export function validateObjects(objects) {
  const folder = tempFolder({ "all.yaml": objects.map((object) => JSON.stringify(object)).join("\n---\n") });
  return runTool("venv/bin/kubernetes-validate", ["--strict", "all.yaml"], folder);
}

/** A Compose file as the specification's own loader reads it. */
export async function loadCompose(cwd, file = "docker-compose.yml", env = {}) {
  const result = await runTool("load-compose", [file], cwd, env);
  if (result.exitCode !== 0) throw new Error(result.stderr);
  return JSON.parse(result.stdout);
}
