import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { joinDeclarations } from "../scripts/declarations.js";
import { ROOT } from "./support/basics.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const SOURCES = readdirSync(join(ROOT, "src"), { recursive: true }).filter((file) => file.endsWith(".ts"));
const IMPORTS = SOURCES.flatMap((file) =>
  [...read(`src/${file}`).matchAll(/(?:\bfrom |\bimport\(|^import )"([^"$]+)"/gm)].map(([, specifier]) => ({
    file,
    from: file.split("/")[0],
    specifier,
    to: specifier.startsWith(".") ? join(dirname(file), specifier).split("/")[0].replace(/\.js$/, ".ts") : undefined,
  })),
);
const offenders = (breaksTheRule) =>
  IMPORTS.filter(breaksTheRule).map(({ file, specifier }) => `${file} → ${specifier}`);

// The rule is the table in the docs, so that the two cannot differ.
const ROWS = [...read("docs/architecture.md").matchAll(/^\| (`[^|]+)\|/gm)].map(([, cell]) => cell.match(/[\w.]+/g));
const rowOf = (name) => ROWS.findIndex((row) => row.includes(name));

it("the table of folders has them all", () => {
  const entries = readdirSync(join(ROOT, "src")).filter((name) => !name.endsWith(".d.ts"));
  expect(ROWS.flat().sort()).toEqual(entries.sort());
});

it("imports point down that table", () => {
  const sideways = ({ from, to }) => rowOf(from) === rowOf("commands") && rowOf(to) === rowOf(from);
  expect(IMPORTS.length).toBeGreaterThan(1000);
  expect(
    offenders((each) => each.to && each.to !== each.from && rowOf(each.to) <= rowOf(each.from) && !sideways(each)),
  ).toEqual([]);
  expect(offenders(({ from, to }) => from === "runtime" && to === "registry")).toEqual([]);
});

it("no imports form a circle, inside a folder or across, not even of types", () => {
  const importsOf = (file) =>
    IMPORTS.filter((each) => each.file === file && each.to).map(({ specifier }) =>
      join(dirname(file), specifier).replace(/\.js$/, ".ts"),
    );
  const graph = new Map(SOURCES.map((file) => [file, importsOf(file)]));
  expect(
    circleIn(
      new Map([
        ["a", ["b"]],
        ["b", ["c"]],
        ["c", ["b"]],
      ]),
    ),
  ).toEqual(["b", "c", "b"]);
  expect([...graph.values()].flat().filter((file) => !graph.has(file) && file.endsWith(".ts"))).toEqual([]);
  expect(circleIn(graph)).toBeUndefined();
});

it("features reach the agent through its Host, and the core does not know them", () => {
  const FEATURES = /^runtime\/(llm|a2a|web)\//;
  const FACADES = ["runtime/agent.ts", "runtime/mesh.ts", "runtime/tools.ts", "runtime/offerings/definitions.ts"];
  const targetOf = ({ file, specifier }) => join(dirname(file), specifier);
  const inRuntime = ({ file, to }) => to && file.startsWith("runtime/");
  const isCore = ({ file }) => !FEATURES.test(file) && !FACADES.includes(file);
  expect(offenders((each) => inRuntime(each) && isCore(each) && FEATURES.test(targetOf(each)))).toEqual([]);
  expect(
    offenders(
      (each) =>
        inRuntime(each) &&
        FEATURES.test(each.file) &&
        /^runtime\/(runtime|lifecycle|membership)\b/.test(targetOf(each)),
    ),
  ).toEqual([]);
});

it("only the inbound chain makes a call, and only the failover loop repeats one", () => {
  const using = (text) => SOURCES.filter((file) => read(`src/${file}`).includes(text)).sort();
  expect(using("new Call(")).toEqual(["runtime/serving/inbound.ts"]);
  expect(using("new Failover")).toEqual(["call/call.ts", "runtime/calling/dispatch.ts"]);
});

it("every public option has a comment that gives its default", () => {
  const OPTIONS =
    /^(?:export )?interface (\w*(?:Options|Definition|Policy|Parameters|Access|Config|Spec|Selector))\b[^{]*\{\n((?: .*\n)*)\}/gm;
  const published = joinDeclarations();
  const exported = read("test/surface/exports.txt");
  const members = [...published.matchAll(OPTIONS)].flatMap(([, name, body]) =>
    [...body.matchAll(/(?:(\/\*\*(?:(?!\*\/).)*\*\/)\n)?^ {4}(\w+)\?:/gms)].map(([, comment = "", member]) => ({
      name,
      member,
      comment,
    })),
  );
  const options = members.filter(
    ({ name, member }) =>
      exported.includes(`.${member}\n`) &&
      !/^(Agent|Tls|Tracing|Common|Vault|Source|Client|Route?r|Retry)(Config|Policy)$/.test(name),
  );
  expect(options.length).toBeGreaterThan(90);
  expect(
    options.filter(({ comment }) => !/\bDefault\b/.test(comment)).map(({ name, member }) => `${name}.${member}`),
  ).toEqual([]);
});

it("only commands know oclif, and the protocol does no I/O", () => {
  const inFront = ({ from }) => ["commands", "cli", "assets.d.ts"].includes(from);
  expect(offenders((each) => each.specifier.startsWith("@oclif") && !inFront(each))).toEqual([]);
  expect(offenders(({ from, specifier }) => from === "protocol" && /^(node:|undici|hono)/.test(specifier))).toEqual([]);
});

it("every package that is installed is used", () => {
  const { dependencies, devDependencies, scripts } = JSON.parse(read("package.json"));
  const code = ["src", "test", "scripts", "bench"]
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((file) => `${folder}/${file}`))
    .filter((file) => /\.[jt]s$/.test(file))
    .map(read)
    .join();
  const used = (name) => [`"${name}"`, `"${name}/`].some((text) => code.includes(text));
  const unused = Object.keys({ ...dependencies, ...devDependencies })
    .map((name) => name.replace("@types/", ""))
    .filter((name) => name !== "node" && !used(name) && !scripts.lint.includes(name.split("/").at(-1)));
  expect(unused).toEqual([]);
});

/** The files of the first circle in a graph of imports, with the first again at the end. */
function circleIn(graph) {
  const cleared = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) {
      return [...path.slice(path.indexOf(file)), file];
    }
    if (cleared.has(file)) {
      return undefined;
    }
    for (const imported of graph.get(file) ?? []) {
      const circle = visit(imported, [...path, file]);
      if (circle) {
        return circle;
      }
    }
    cleared.add(file);
    return undefined;
  };
  return [...graph.keys()].map((file) => visit(file, [])).find(Boolean);
}
