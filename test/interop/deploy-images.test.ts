import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { http, MCP_HEADERS, tempFolder, toolCall } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { buildImage, filesOf, Network, PACKAGE_ENV } from "./deploy/engine.js";

const SLOWLY = { timeout: 60_000, interval: 200 };
const json = JSON.stringify;

/** An agent with a workspace package, an alias into a plain folder, decorators, and files that it only reads. */
function monorepo({ range, root = {}, files = {} }) {
  const scripts = { prepare: "exit 1" };
  return {
    "package.json": json({ name: "root", private: true, workspaces: ["agents/*", "packages/*"], ...root }),
    "tsconfig.base.json": json({ compilerOptions: { experimentalDecorators: true, paths: { "@lib/*": ["./lib/*"] } } }),
    "lib/currency.ts": 'export const currency: string = "EUR";',
    "texts/thanks.txt": "Thanks",
    "packages/pricing/package.json": json({
      ...{ name: "@shop/pricing", version: "1.0.0", type: "module", exports: "./src/index.ts", scripts },
      dependencies: { "reflect-metadata": "0.2.2", tsyringe: "4.10.0" },
      devDependencies: { "is-number": "7.0.0" },
    }),
    "packages/pricing/tsconfig.json": json({ extends: "../../tsconfig.base.json" }),
    "packages/pricing/src/index.ts": `
      import "reflect-metadata";
      import { z } from "meshctl";
      import { container, inject, injectable } from "tsyringe";
      export const Order = z.object({ count: z.number() });
      @injectable()
      class Pricing {
        constructor(@inject("rate") private rate: number) {}
        total(count: number) { return count * this.rate; }
      }
      container.register("rate", { useValue: 7 });
      export const pricing = container.resolve(Pricing);`,
    "packages/unused/package.json": json({ name: "@shop/unused", version: "1.0.0" }),
    "packages/unused/index.ts": "export {};",
    "agents/quote/package.json": json({
      ...{ name: "quote", version: "1.0.0", type: "module" },
      dependencies: { "@shop/pricing": range },
    }),
    "agents/quote/tsconfig.json": json({ extends: "../../tsconfig.base.json" }),
    "agents/quote/prompts/label.hbs": "Total",
    "agents/quote/src/index.ts": `
      import { readFileSync } from "node:fs";
      import { currency } from "@lib/currency.js";
      import { Order, pricing } from "@shop/pricing";
      import { mesh } from "meshctl";
      const read = (path: string) => readFileSync(new URL(path, import.meta.url), "utf8");
      mesh({ name: "quote" }).addTool({
        name: "quote",
        parameters: Order,
        execute: ({ count }) =>
          [read("../prompts/label.hbs"), pricing.total(count), currency, read("../../../texts/thanks.txt")].join(" "),
      });`,
    "agents/quote/.env": "KEY=s3cret",
    "lib/prod.env": "KEY=s3cret",
    ".npmrc": "fund=false\n//packages.test/:_authToken=s3cret\n",
    ...files,
  };
}

const MANAGERS = {
  npm: { range: "*", install: "npm install --ignore-scripts --no-audit", lockfile: "package-lock.json" },
  pnpm: {
    range: "workspace:*",
    root: { workspaces: undefined },
    files: { "pnpm-workspace.yaml": "packages: [agents/*, packages/*]\n" },
    install: "corepack pnpm@10 install --ignore-scripts",
    lockfile: "pnpm-lock.yaml",
  },
  "yarn 1": { range: "1.0.0", install: "corepack yarn@1 install --ignore-scripts", lockfile: "yarn.lock" },
  "yarn 4": {
    range: "workspace:^",
    root: { packageManager: "yarn@4.18.1" },
    files: { ".yarnrc.yml": 'nodeLinker: node-modules\nnpmRegistries: {"//packages.test": {npmAuthToken: s3cret}}' },
    install: "corepack yarn install --no-immutable",
    lockfile: "yarn.lock",
  },
};

async function installed(manager, files = monorepo(manager)) {
  const cli = await workspace(files);
  const env = { PATH: process.env.PATH, HOME: tempFolder(), ...PACKAGE_ENV };
  await execa("sh", ["-c", manager.install], { cwd: cli.cwd, env, extendEnv: false });
  return cli;
}

async function build(cli, name) {
  const { build } = parse(readFileSync(join(cli.cwd, "docker-compose.yml"), "utf8")).services[name];
  return buildImage(join(cli.cwd, build.context), build.dockerfile, PACKAGE_ENV);
}

/** Runs an image with no registry in reach, and returns its answer to a call. */
async function answerOf(image, tool, args = {}) {
  const network = new Network();
  const address = network.newAddress();
  const env = { ...image.env, MCP_MESH_REGISTRY_URL: "http://absent:8000" };
  const container = network.run(address, image.command, env, image.cwd);
  const call = () => http(`http://${address}:8080/mcp`, { headers: MCP_HEADERS, body: toolCall(tool, args) });
  await expect.poll(() => container.exitCode !== null || call().then(Boolean), SLOWLY).toBe(true);
  return (await call()).text;
}

async function expectQuote(image) {
  expect(await answerOf(image, "quote", { count: 6 })).toContain("Total 42 EUR Thanks");
}

it.each(Object.keys(MANAGERS))("the image of an agent in a workspace of %s answers a call", async (name) => {
  const manager = MANAGERS[name];
  const cli = await installed(manager);
  const { stderr } = await cli.run("scaffold", "--compose");
  expect(stderr).toMatch(/^Found quote$/m);
  expect(stderr.match(/^Warning: (?!The credentials|agents\/quote\/.env stays out).*/gm)).toBeNull();
  expect(readFileSync(join(cli.cwd, "agents/quote/Dockerfile"), "utf8")).not.toContain("s3cret");

  const image = await build(cli, "quote");
  const files = filesOf(image);
  expect(files).toContain(`app/${manager.lockfile}`);
  expect(files.filter((file) => /\.env$|unused\/index|node_modules\/is-number$/.test(file))).toEqual([]);

  // The lockfile is frozen, so a dependency that it lacks fails the build.
  const manifest = JSON.parse(readFileSync(join(cli.cwd, "package.json"), "utf8"));
  cli.write({ "package.json": json({ ...manifest, dependencies: { "is-odd": "3.0.1" } }) });
  await expect(build(cli, "quote")).rejects.toThrow(/in sync|OUTDATED_LOCKFILE|lockfile (needs|would have)/);

  // Nothing in the image may lead back to the project.
  rmSync(cli.cwd, { recursive: true });
  await expectQuote(image);
});

it.each(["npm", "pnpm"])("%s does not look for meshctl, though the project depends on it", async (name) => {
  const manager = MANAGERS[name];
  const elsewhere = tempFolder({ "package.json": json({ name: "meshctl", version: "0.1.0" }) });
  const files = monorepo(manager);
  const manifest = JSON.parse(files["agents/quote/package.json"]);
  manifest.dependencies.meshctl = `file:${elsewhere}`;
  const cli = await installed(manager, { ...files, "agents/quote/package.json": json(manifest) });
  await cli.run("scaffold", "--compose");
  rmSync(elsewhere, { recursive: true });

  const image = await build(cli, "quote");
  expect(filesOf(image).filter((file) => file.endsWith("node_modules/meshctl"))).toEqual([]);
  await expectQuote(image);
});

it("an image has a package that is linked by its path, and the devDependencies that compiling takes", async () => {
  const install = "npm install --prefix kit --no-audit && npm install --prefix agent --no-audit";
  const cli = await installed(
    { install },
    {
      "kit/package.json": json({ name: "kit", version: "1.0.0", dependencies: { "reflect-metadata": "0.2.2" } }),
      "kit/index.js":
        'require("reflect-metadata"); exports.typesOf = (type) => Reflect.getMetadata("design:paramtypes", type);',
      "agent/package.json": json({
        dependencies: { kit: "file:../kit" },
        devDependencies: { "@tsconfig/node20": "20.1.6", typescript: "5.9.3" },
      }),
      "agent/tsconfig.json": json({
        extends: "@tsconfig/node20/tsconfig.json",
        compilerOptions: { experimentalDecorators: true, emitDecoratorMetadata: true },
      }),
      "agent/src/index.ts": `
      import { typesOf } from "kit";
      import { mesh } from "meshctl";
      const service = (_type: object) => {};
      @service
      class Report { constructor(readonly day: Date) {} }
      mesh({ name: "agent" }).addTool({ name: "types", execute: () => "takes a " + typesOf(Report)[0].name });`,
    },
  );
  expect((await cli.run("scaffold", "--compose")).stderr).not.toContain("Warning");
  const image = await build(cli, "agent");
  rmSync(cli.cwd, { recursive: true });
  expect(await answerOf(image, "types")).toContain("takes a Date");
});

it("the image of a server that npx runs has its package, and fetches nothing when it starts", async () => {
  const args = ["-y", "@modelcontextprotocol/server-filesystem@2026.8.31", "./notes"];
  const files = { command: "npx", args, env: { npm_config_offline: "true" } };
  const cli = await workspace({ "mesh.json": json({ mcpServers: { files } }), "notes/today.txt": "Buy milk" });
  await cli.run("scaffold", "--compose");
  const image = await build(cli, "files");
  const path = join(image.cwd, "notes/today.txt");
  expect(await answerOf(image, "read_text_file", { path })).toContain("Buy milk");
});
