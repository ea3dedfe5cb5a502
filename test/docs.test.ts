import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { ROOT, tempFolder } from "./support/basics.js";
import { BIN, workspace } from "./support/cli.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((file) => file.endsWith(ending))
    .map((file) => `${folder}/${file}`);
const PAGES = ["README.md", ...filesIn("docs", ".md")];
const blocks = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "gms"))].map(([, code]) => code);

const TYPE_RULES = `
import { mesh, z } from "meshctl";
mesh({ name: "a" }).addTool({
  name: "t",
  parameters: z.object({ n: z.number() }),
  dependencies: ["optional", { capability: "needed", required: true }],
  async execute({ n }, optional, needed) {
    // @ts-expect-error an optional dependency may be null
    await optional();
    // @ts-expect-error arguments have their schema's types
    n.toUpperCase();
    return needed();
  },
});
// @ts-expect-error only declared dependencies are injected
mesh({ name: "a" }).addTool({ name: "t", execute: (_args, stray: object) => stray });
// @ts-expect-error a resource gets only the variables of its template
mesh({ name: "a" }).addResource({ name: "r", uri: "x://{city}", execute: ({ town }) => town });
`;

it("the examples in the docs and in examples/, and a program written for a release, type-check against the built package", async () => {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: "nodenext",
    target: "es2023",
    types: ["node"],
    paths: {
      meshctl: [join(ROOT, "dist/types/index.d.ts")],
      "meshctl/testing": [join(ROOT, "dist/types/testing.d.ts")],
    },
  };
  const folder = tempFolder({
    ...Object.fromEntries(PAGES.flatMap((page) => blocks(page, "ts").map((code, n) => [`${page}.${n}.ts`, code]))),
    ...Object.fromEntries(filesIn("examples", ".ts").map((file) => [file, read(file)])),
    "released.ts": read("test/surface/stored/1/project/program.ts"),
    "type-rules.ts": TYPE_RULES,
    "package.json": '{ "type": "module" }',
    "tsconfig.json": JSON.stringify({ compilerOptions }),
  });
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  const { all, exitCode } = await execa(join(ROOT, "node_modules/.bin/tsc"), { cwd: folder, all: true, reject: false });
  expect([all, exitCode]).toEqual(["", 0]);
});

it("the architecture page quotes the source as it is, and names files that exist", () => {
  const page = "docs/architecture.md";
  const [step] = blocks(page, "typescript");
  expect(read("src/runtime/serving/steps/check-access.ts")).toContain(step);

  const files = [...filesIn("src", ".ts"), ...filesIn("test", ".ts")];
  const named = read(page).match(/(?<=`)[\w/.-]+\.ts(?=`)/g);
  expect(named.length).toBeGreaterThan(30);
  expect(named.filter((name) => !files.some((file) => `/${file}`.endsWith(`/${name}`)))).toEqual([]);
});

it("the README's agent runs with the README's commands", async () => {
  const cli = await workspace({ "hello.ts": blocks("README.md", "ts")[0] });
  const script = blocks("README.md", "sh").find((code) => code.startsWith("meshctl start"));
  const { stdout } = await execa("sh", ["-ec", `meshctl() { "$0" "$@"; }\n${script}`, BIN], {
    cwd: cli.cwd,
    env: cli.env,
    extendEnv: false,
  });
  expect(stdout).toContain("Hello, Ada!");
});

it("the docs' command lines use commands and flags that exist", () => {
  const { commands } = JSON.parse(read("oclif.manifest.json"));
  const lines = PAGES.flatMap((page) => blocks(page, "sh")).flatMap((code) => code.match(/^meshctl [^#|\n]*/gm) ?? []);
  expect(lines.length).toBeGreaterThan(10);
  for (const line of lines) {
    const [, command, ...words] = line.replace(/'[^']*'|"[^"]*"/g, "").split(/[\s=]+/);
    const flags = Object.values(commands[command].flags).flatMap(({ name, char }) => [`--${name}`, `-${char}`]);
    expect(
      words.filter((word) => word.startsWith("-") && !flags.includes(word)),
      line,
    ).toEqual([]);
  }
});

it("every link in the docs leads somewhere, and the README links every page", () => {
  const anchorsOf = (page) =>
    read(page)
      .match(/^#+ .*/gm)
      .map((heading) =>
        heading
          .replace(/^#+ |[^\w -]/g, "")
          .toLowerCase()
          .replaceAll(" ", "-"),
      );
  for (const page of PAGES) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      expect(existsSync(join(ROOT, target)), `${page}: ${link}`).toBe(true);
      if (anchor) {
        expect(anchorsOf(target), `${page}: ${link}`).toContain(anchor);
      }
    }
  }
  expect(PAGES.slice(1).filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
});

it("every MCP_MESH variable that the source reads is in the docs", () => {
  const documented = PAGES.map(read).join();
  const used = new Set(filesIn("src", ".ts").flatMap((file) => read(file).match(/\bMCP_MESH_\w+(?=: setting)/g) ?? []));
  expect(used.size).toBeGreaterThan(30);
  expect([...used].filter((name) => !documented.includes(name))).toEqual([]);
});
