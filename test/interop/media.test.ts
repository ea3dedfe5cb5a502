// The S3 store against SeaweedFS, and files between our agents and MCP Mesh's Python runtime on both stores.

import { randomBytes } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { AwsClient } from "aws4fetch";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { downloadMedia, getMediaStore, openMedia, S3MediaStore, uploadMedia } from "../../src/index.js";
import { draw, look, ODD_NAMES, PNG, SEEN, sha, withOwnStore } from "../media/support.js";
import { afterwards, freePort, shareAmongTests, tempFolder } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { callCapability, PATIENT, pythonWorkspace } from "../support/python.js";
import { background } from "../support/servers.js";
import { strictVendor, THOUGHT } from "../support/strict/vendor.js";
import { withEnv } from "../support/tls.js";
import { program } from "./programs.js";

const PARTS = ["master", "volume", "filer", "s3"];
const KEYS = { accessKeyId: "tester", secretAccessKey: "not-a-secret" };
const aws = new AwsClient({ ...KEYS, service: "s3", region: "us-east-1", retries: 0 });
let endpoint: string;
let S3_ENV: Record<string, string>;

const s3 = (path, method = "GET", body = undefined) => aws.fetch(`${endpoint}/${path}`, { method, body });
const listed = async (query) => (await (await s3(`files?${query}`)).text()).match(/(?<=<Key>)[^<]+/g) ?? [];

shareAmongTests(async () => {
  const credentials = [{ accessKey: KEYS.accessKeyId, secretKey: KEYS.secretAccessKey }];
  const identities = [{ name: "tester", credentials, actions: ["Admin", "Read", "Write", "List"] }];
  const folder = tempFolder({ "s3.json": JSON.stringify({ identities }) });
  const flags = {
    dir: folder,
    ip: "127.0.0.1",
    "master.telemetry": false,
    "master.peers": "none",
    "master.volumeSizeLimitMB": 100,
    "volume.max": 100,
    "volume.minFreeSpace": 0,
    "filer.localSocket": join(folder, "filer.sock"),
    "s3.localSocket": join(folder, "s3.sock"),
    "s3.config": join(folder, "s3.json"),
    "s3.port.iceberg": 0,
  };
  for (const part of PARTS) {
    flags[`${part}.port`] = await freePort();
    flags[`${part}.port.grpc`] = await freePort();
  }
  const args = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  background(program("weed"), ["server", "-s3", ...args], { extendEnv: false, env: { HOME: folder } });
  // SeaweedFS has no flag for where these go, and leaves them behind when it is killed.
  afterwards(() => {
    for (const part of PARTS) {
      rmSync(`/tmp/seaweedfs-${part}-grpc-${flags[`${part}.port.grpc`]}.sock`, { force: true });
    }
  });
  endpoint = `http://127.0.0.1:${flags["s3.port"]}`;
  S3_ENV = {
    MCP_MESH_MEDIA_STORAGE: "s3",
    MCP_MESH_MEDIA_STORAGE_BUCKET: "files",
    MCP_MESH_MEDIA_STORAGE_ENDPOINT: endpoint,
    AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
    AWS_SESSION_TOKEN: "",
    AWS_DEFAULT_REGION: "us-east-1",
    AWS_EC2_METADATA_DISABLED: "true",
  };
  const takesObjects = async () => {
    await s3("files", "PUT");
    return (await s3("files/secret", "PUT", "s")).ok;
  };
  await vi.waitUntil(() => takesObjects().catch(() => false), { timeout: 90_000, interval: 200 });
});

describe("the S3 store", () => {
  beforeEach(() => {
    for (const [name, value] of Object.entries(S3_ENV)) {
      vi.stubEnv(name, value);
    }
  });

  it("keeps files of one name apart, each with its type", async () => {
    const [first, second] = await Promise.all([uploadMedia(PNG, "a.txt", "image/png"), uploadMedia("", "a.txt")]);
    expect(first).toMatch(/^s3:\/\/files\/media\/.*\/a\.txt$/);
    expect(await downloadMedia(first)).toEqual({ data: PNG, mimeType: "image/png" });
    expect(await downloadMedia(second.slice("s3://files/".length))).toEqual({
      data: Buffer.alloc(0),
      mimeType: "text/plain",
    });
    expect([await getMediaStore().exists(first), await getMediaStore().exists(`${first}x`)]).toEqual([true, false]);
  });

  it("streams a large file in parts, and leaves nothing of one that is too large", async () => {
    const chunks = Array.from({ length: 6 }, () => randomBytes(3_000_001));
    const { stream, size, mimeType } = await openMedia(await uploadMedia(Readable.from(chunks), "film.mp4"));
    expect([size, mimeType]).toEqual([18_000_006, "video/mp4"]);
    expect(sha(Buffer.concat(await stream.toArray()))).toBe(sha(Buffer.concat(chunks)));

    vi.stubEnv("MCP_MESH_MEDIA_MAX_BYTES", "10000000");
    vi.stubEnv("MCP_MESH_MEDIA_STORAGE_PREFIX", "large/");
    await expect(uploadMedia(Readable.from(chunks), "film.mp4")).rejects.toMatchObject({ code: "TOO_LARGE" });
    expect([await listed("prefix=large/"), await listed("uploads")]).toEqual([[], []]);
  });

  it("reads no other bucket or prefix", async () => {
    for (const uri of [
      "s3://other/media/secret",
      "s3://files/secret",
      "secret",
      "s3://files/media/../secret",
      "s3://files/media/",
    ]) {
      await expect(downloadMedia(uri), uri).rejects.toMatchObject({ code: "ACCESS_DENIED" });
    }
    await expect(downloadMedia("s3://files/media/%2e%2e/secret")).rejects.toMatchObject({ code: "NOT_FOUND" });
  });

  it("deletes its own files when they expire, and no others", async () => {
    const lookalike = `brief/m1-1000000000-${"a".repeat(32)}/theirs`;
    await s3(`files/${lookalike}`, "PUT", "x");
    await s3("files/brief/python.png", "PUT", "x");
    vi.stubEnv("MCP_MESH_MEDIA_STORAGE_PREFIX", "brief/");
    const lasting = await uploadMedia(PNG, "lasting.png");
    vi.stubEnv("MCP_MESH_MEDIA_TTL", "1");
    await uploadMedia(PNG, "brief.png");
    await expect
      .poll(async () => (await listed("prefix=brief/")).sort())
      .toEqual([lookalike, lasting.slice("s3://files/".length), "brief/python.png"]);
  });

  it("says what is wrong with its settings, at the start if it is asked to", async () => {
    const mesh = await testMesh();
    const start = (bucket) =>
      withEnv({ MCP_MESH_MEDIA_STORAGE_VALIDATE: "true", MCP_MESH_MEDIA_STORAGE_BUCKET: bucket }, () =>
        mesh.agent("a"),
      );
    await start("files");
    await expect(start("missing")).rejects.toThrow("The bucket missing");
    const closed = new S3MediaStore("files", `http://127.0.0.1:${await freePort()}`);
    await expect(closed.upload(PNG, "a.png")).rejects.toThrow("Cannot reach the media store");
    vi.stubEnv("AWS_SECRET_ACCESS_KEY", "wrong");
    await expect(uploadMedia(PNG, "a.png")).rejects.toThrow("SignatureDoesNotMatch");
    vi.stubEnv("AWS_SECRET_ACCESS_KEY", "");
    await expect(uploadMedia(PNG, "a.png")).rejects.toThrow("has no credentials");
  });

  it("is served by its agent to one that has no bucket", async () => {
    const mesh = await testMesh();
    const maker = await mesh.agent("maker", draw());
    vi.stubEnv("MCP_MESH_MEDIA_STORAGE", "local");
    const reader = await withOwnStore(() => mesh.agent("reader", look));
    const source = await call(maker, "draw");
    expect(source.uri).toMatch(/^s3:/);
    expect(await call(reader, "look", { source })).toEqual(SEEN);
  });
});

/** Calls the tool that the user names, and says which files it has then been given. */
function viewer({ results, tools, files, body }) {
  const [tool] = /(py|ts)_draw/.exec(JSON.stringify(body.messages.find(({ role }) => role === "user"))) ?? [];
  if (tools.length > 0 && results.length === 0) {
    return { thinking: THOUGHT, call: [tool, { name: "a b.png" }] };
  }
  return {
    text: `Saw ${files.map(({ data, mimeType }) => (data.equals(PNG) ? "the image" : mimeType)).join(" and ")}`,
  };
}

it.each(["local", "s3"])("an image goes to a Python agent and to a model, and back, on the %s store", async (kind) => {
  const store = kind === "s3" ? S3_ENV : { MCP_MESH_MEDIA_STORAGE_PATH: tempFolder() };
  const { url } = await strictVendor(viewer);
  const vendors = {
    OPENAI_BASE_URL: `${url}/v1`,
    ANTHROPIC_BASE_URL: url,
    OPENAI_API_KEY: "sk-test",
    ANTHROPIC_API_KEY: "sk-test",
  };
  const cli = await pythonWorkspace({}, { env: { ...store, ...vendors, IMAGE: PNG.toString("base64") } });
  const [python, ours] = ["py_media.py", "ts-media.ts"].map((file) => join(import.meta.dirname, "python/agents", file));
  // Where it is, our agent has this project's zod 4. A copy on its own is given zod 3.
  cli.write({ "ts-media.ts": readFileSync(ours, "utf8") });
  await cli.run("start", python, kind === "s3" ? ours : "ts-media.ts", "-d", ...PATIENT);

  for (const name of [...ODD_NAMES, "no extension"]) {
    expect(await callCapability(cli, "py_fetch", { name }), name).toEqual({ ...SEEN, name });
    expect(await callCapability(cli, "ts_fetch", { name }), name).toEqual(SEEN);
  }
  // Python passes our link on as text in its nested form, and our agent makes an item of it again.
  const passedOn = await callCapability(cli, "ts_pass_on");
  const link = { type: "resource_link", uri: expect.any(String), name: "a b.png", mimeType: "image/png" };
  expect(passedOn).toEqual({ ...link, size: PNG.length });

  // Each consumer has the other runtime's provider. Ours runs the loop for Python's.
  expect(await callCapability(cli, "py_show")).toBe("Saw the image and application/pdf");
  expect(await callCapability(cli, "ts_show")).toBe("Saw the image and application/pdf");
  expect(await callCapability(cli, "py_browse", { tool: "ts_draw" })).toBe("Saw the image");
  expect(await callCapability(cli, "py_browse", { tool: "py_draw" })).toBe("Saw the image");
  expect(await callCapability(cli, "ts_browse")).toBe("Saw the image");

  writeFileSync(join(cli.cwd, "my photo.png"), PNG);
  expect(JSON.parse(await cli.call("py_look", {}, "--attach", "my photo.png"))).toEqual(SEEN);
  expect(JSON.parse(await cli.call("ts_look", {}, "--attach", "my photo.png"))).toEqual(SEEN);
  await cli.call("py_draw", { name: "café 猫.png" }, "--save", "out");
  expect(readFileSync(join(cli.cwd, "out/café 猫.png"))).toEqual(PNG);
});
