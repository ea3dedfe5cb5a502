import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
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
