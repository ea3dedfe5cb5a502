import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { safeFileName } from "../../src/call/save.js";
import { createMediaResult, downloadMedia, mediaParam, mediaResult, mesh as meshApi, z } from "../../src/index.js";
import { tempFolder } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";
import { filesIn, look, PNG, SEEN, withOwnStore } from "./support.js";

const copy = {
  name: "copy",
  parameters: z.object({ files: z.array(mediaParam()) }),
  execute: ({ files }) =>
    Promise.all(files.map(async (uri) => createMediaResult((await downloadMedia(uri)).data, "copy of it.png"))),
};

async function setUp(...tools) {
  const mesh = await testMesh();
  const root = tempFolder();
  const agent = await withOwnStore(() => mesh.agent("studio", ...tools), root);
  const env = { MCP_MESH_REGISTRY_URL: mesh.url, MCP_MESH_MEDIA_STORAGE_PATH: tempFolder() };
  const cli = await workspace({}, { env });
  writeFileSync(join(cli.cwd, "my photo.png"), PNG);
  return { cli, agent, root, read: (path) => readFileSync(join(cli.cwd, path)) };
}

it("attaches and saves files with no shared store, whichever way the call goes", async () => {
  const { cli, agent, read } = await setUp(copy);
  await cli.run("call", "copy", "--attach", "my photo.png", "--save", "out");
  await cli.run("call", "copy", "--attach", "my photo.png", "--save", "out", "--use-proxy");
  const twice = ["--attach", "files=my photo.png", "--attach", "files=my photo.png"];
  const { stderr } = await cli.run("call", "copy", ...twice, "--save", "out", "--agent-url", agent.url);
  expect(stderr).toContain("Saved out/copy of it-4.png");
  const names = filesIn(join(cli.cwd, "out"));
  expect(names.map((name) => read(`out/${name}`))).toEqual([PNG, PNG, PNG, PNG]);
});

it("attaches through the store for a tool with no media parameter, and refuses what is unclear", async () => {
  const { cli, root } = await setUp({ ...look, parameters: z.object({ image: z.string() }) });
  cli.env.MCP_MESH_MEDIA_STORAGE_PATH = root;
  expect(await cli.fail("call", "look", "--attach", "my photo.png")).toContain("which parameter");
  expect(await cli.fail("call", "look", "--attach", "image=none.png")).toContain("Cannot read none.png");
  expect(await cli.fail("call", "look", '{"image": "x"}', "--attach", "image=my photo.png")).toContain("given both");
  expect(filesIn(root)).toEqual([]);
  expect(JSON.parse(await cli.call("look", {}, "--attach", "image=my photo.png"))).toEqual(SEEN);
});

it("saves every kind of item under a safe, new name, and fails for one that it cannot read", async () => {
  const data = PNG.toString("base64");
  const execute = async () =>
    meshApi.content(
      mediaResult("file:///elsewhere/gone.png", "gone.png", "image/png"),
      await createMediaResult(PNG, "a.png", "image/png", "../../.hidden"),
      { type: "image", data, mimeType: "image/png" },
      { type: "audio", data, mimeType: "audio/wav" },
      { type: "resource", resource: { uri: "notes://x/..%2Fread%20me", text: "é" } },
    );
  const { cli, read } = await setUp({ name: "all", execute });
  cli.write({ "out/audio.wav": "mine" });
  symlinkSync(join(cli.cwd, "target"), join(cli.cwd, "out/image.png"));
  expect(await cli.fail("call", "all", "--save", "out")).toContain("Cannot save gone.png");
  expect(filesIn(join(cli.cwd, "out"))).toEqual([
    "audio-2.wav",
    "audio.wav",
    "hidden.png",
    "image-2.png",
    "read me.txt",
  ]);
  expect(["audio.wav", "read me.txt"].map((name) => String(read(`out/${name}`)))).toEqual(["mine", "é"]);
  expect([read("out/image-2.png"), existsSync(join(cli.cwd, "target"))]).toEqual([PNG, false]);
});

it("makes a plain file name of any text", () => {
  const unit = fc.constantFrom("..", "/", "\\", ".", "-", " ", "\0", "\x1b", "\u202e", "a", "🐍".repeat(70));
  fc.assert(
    fc.property(fc.string({ unit }), (given) => {
      const name = safeFileName(given, "image/png");
      expect(name).toMatch(/^(?![.-])[^/\\\p{C}]+$/u);
      expect(Buffer.byteLength(name)).toBeLessThan(248);
    }),
  );
});
