import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { agentFile, workspace } from "../support/cli.js";

const json = JSON.stringify;
const importing = (name, ...specifiers) =>
  `${specifiers.map((each) => `import ${json(each)};\n`).join("")}${agentFile(name)}`;
const released = (name) => readFileSync(join(import.meta.dirname, "released", name), "utf8");

async function project(files) {
  const cli = await workspace(files);
  const read = (path) => readFileSync(join(cli.cwd, path), "utf8");
  const scaffold = async (...flags) => (await cli.run("scaffold", "--compose", ...flags)).stderr;
  const buildOf = (name, folder = ".") => parse(read(join(folder, "docker-compose.yml"))).services[name].build;
  return { cli, read, scaffold, buildOf };
}

it("brings the unedited files of release 0.1.0 up to date, and leaves edited ones as they are", async () => {
  const { cli, read, scaffold, buildOf } = await project({
    "lib/v.ts": "export const v = 1;",
    "a/src/index.ts": importing("a", "../../lib/v.js"),
    "a/Dockerfile": released("Dockerfile.txt"),
    "b/src/index.ts": importing("b", "../../lib/v.js"),
    "b/Dockerfile": `${released("Dockerfile.txt")}RUN mine\n`,
    "c/src/index.ts": agentFile("c"),
    "c/Dockerfile": released("Dockerfile.txt"),
    "c/.dockerignore": released("dockerignore.txt"),
  });
  const report = await scaffold();
  expect(report.match(/^Warning.*/gm)).toEqual([expect.stringContaining("You have edited b/Dockerfile")]);
  expect(["a", "b", "c"].map((name) => buildOf(name).context)).toEqual([".", "./b", "./c"]);
  expect(read("a/Dockerfile")).toContain('COPY ["lib", "lib/"]');
  expect([read("c/Dockerfile"), read("c/.dockerignore")]).toEqual([
    released("Dockerfile.txt"),
    expect.stringContaining("**/*.env"),
  ]);

  // An edit keeps the context that the file was generated for, even when a new one would have another.
  const edited = `${read("a/Dockerfile")}RUN mine\n`;
  cli.write({ "a/Dockerfile": edited });
  rmSync(join(cli.cwd, "b"), { recursive: true });
  expect(await scaffold("--force")).not.toContain("Warning");
  cli.write({ "a/src/index.ts": agentFile("a") });
  expect(await scaffold()).toContain("You have edited a/Dockerfile");
  expect([read("a/Dockerfile"), buildOf("a").context]).toEqual([edited, "."]);
});

it("tells agents from shared code, and writes nothing above the folder that it is given", async () => {
  const { cli, read, scaffold, buildOf } = await project({
    "package.json": json({ type: "module" }),
    ".dockerignore": "vault\n",
    "kit/make.ts":
      'import { mesh } from "meshctl";\nexport const make = (name) => mesh({ name, key: process.env.KIT_TOKEN });',
    "agents/schemas/src/index.ts": 'import { z } from "meshctl";',
    "agents/common.ts": 'import { mesh } from "meshctl";\nexport const join = (name) => mesh({ name });',
    "agents/one/src/index.ts": 'import { make } from "../../../kit/make.js";\nimport "../../common.js";\nmake("one");',
    "agents/one/.dockerignore": "notes.txt\n",
    "agents/two/src/index.ts": 'import "./agent.js";',
    "agents/two/src/agent.ts": agentFile("second"),
  });
  expect(await scaffold("--output", "agents")).toMatch(/^Found one, second$/m);
  expect(buildOf("one", "agents")).toEqual({ context: "..", dockerfile: "agents/one/Dockerfile" });
  expect(read("agents/one/Dockerfile")).toContain('COPY ["agents/.meshctl", ".meshctl/"]');
  expect(read("agents/one/Dockerfile.dockerignore")).toMatch(/^vault\nagents\/one\/notes.txt\n.*^!agents\/.meshctl$/ms);
  expect(read("agents/docker-compose.yml")).toContain("KIT_TOKEN");
  const nameInChart = (folder) => parse(read(`agents/${folder}/helm-values.yaml`)).agent.name;
  expect(["one", "two"].map(nameInChart)).toEqual(["", "second"]);
  expect(readdirSync(cli.cwd).sort()).toEqual([".dockerignore", "agents", "kit", "package.json"]);
});

it("installs devDependencies only if the agent needs one, and each project from its own lockfile", async () => {
  const { read, scaffold } = await project({
    "a/src/index.ts": importing("a", "left-pad", "../../it's [odd]/index.js"),
    "a/package.json": json({ devDependencies: { "left-pad": "1" } }),
    "a/package-lock.json": "{}",
    "it's [odd]/index.js": 'require("ms");',
    "it's [odd]/package.json": json({ dependencies: { ms: "2" }, devDependencies: { other: "1" } }),
    "it's [odd]/pnpm-lock.yaml": "lockfileVersion: '6.0'",
  });
  await scaffold();
  const dockerfile = read("a/Dockerfile");
  expect(dockerfile).toContain("RUN cd ./a \\\n    && npm ci --no-audit");
  expect(dockerfile).toContain(`RUN cd './it'\\''s [odd]' \\\n    && corepack pnpm@8 install --frozen-lockfile --prod`);
  expect(dockerfile).toContain(String.raw`COPY ["it\\'s [[]odd]", "it\\'s [odd]/"]`);
});

it("passes on the variables of the project's .env that an agent's code names, without their values", async () => {
  const { scaffold, read } = await project({
    "package.json": json({ workspaces: ["a"] }),
    ".env": "GREETING=hello\nUNUSED=1\nHOST=here",
    "a/index.ts": `const { GREETING, HOST } = process.env;\n${agentFile("a")}`,
  });
  await scaffold("--helm");
  expect(parse(read("docker-compose.yml")).services.a.environment).toMatchObject({ GREETING: null, HOST: "0.0.0.0" });
  expect(read("a/helm-values.yaml")).toContain("GREETING");
  expect(read("docker-compose.yml") + read("a/helm-values.yaml")).not.toMatch(/UNUSED|hello/);
});

it("warns of each thing that an image cannot hold", async () => {
  const { scaffold } = await project({
    "outside.ts": "",
    "p/a.ts": `${importing("a", "../outside.js", "./gone.js", "undeclared")}"./tls/server.key"; import(process.env.PLUGIN);`,
    "p/tls/server.key": "",
    "p/broken.ts": `${agentFile("broken")}const = ;`,
    "p/c/src/index.ts": agentFile("c"),
    "p/c/.env": "REGION=eu",
    "p/c/package.json": json({ dependencies: { ms: "2" }, scripts: { postinstall: "generate" } }),
    "p/c/package-lock.json": "{}",
    "p/py/main.py": 'import mesh\n@mesh.agent(name="py")\nclass A: pass',
    "p/py/requirements.txt": "-e ../common",
  });
  const warnings = (await scaffold("--output", "p")).match(/^Warning.*/gm);
  const expected = [
    "lacks outside.ts, which is outside the project",
    "may lack ./gone.js",
    "may lack undeclared",
    "may lack import(process.env.PLUGIN)",
    "a uses p/tls/server.key, which p/a.Dockerfile.dockerignore keeps out",
    "The imports of p/broken.ts could not be followed",
    "The install scripts of p/c/package.json do not run",
    "p/c/.env stays out of the image",
    "py seems to use files outside p/py",
  ];
  expect(warnings).toEqual(expect.arrayContaining(expected.map((text) => expect.stringContaining(text))));
  expect(warnings).toHaveLength(expected.length);
});

it("keeps TLS until --no-tls, and refuses it for an agent that cannot use an invite", async () => {
  const { cli, read, scaffold } = await project({ "a.ts": agentFile("a"), ".gitignore": ".env/" });
  const services = () => parse(read("docker-compose.yml")).services;
  expect(await scaffold("--tls", "--observability")).toContain("Prometheus does not have");
  const passwords = read(".env");
  expect([services().prometheus, existsSync(join(cli.cwd, "prometheus.yml"))]).toEqual([undefined, false]);
  expect([passwords, read(".gitignore")]).toEqual([
    expect.stringMatching(/PASSPHRASE=\w{32}/),
    ".env/\n.env.invite\n.env\n",
  ]);

  await scaffold("--force");
  expect([services().a.environment.MCP_MESH_TLS_PROVIDER, read(".env")]).toEqual(["join", passwords]);
  cli.write({ "b.py": 'import mesh\n@mesh.agent(name="b")\nclass B: pass' });
  expect(await cli.fail("scaffold", "--compose")).toContain("Python and Java agents cannot use: b");
  await scaffold("--no-tls");
  expect(read("docker-compose.yml")).not.toMatch(/https|TLS|invite/);
  expect(await cli.fail("scaffold", "--tls")).toContain("Add --compose, --helm or --systemd");
});
