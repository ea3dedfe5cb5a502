import {
  chmodSync,
  chownSync,
  createReadStream,
  existsSync,
  mkdirSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { Readable } from "node:stream";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { beforeEach, expect, it, vi } from "vitest";
import {
  downloadMedia,
  getMediaStore,
  LocalMediaStore,
  MediaResult,
  openMedia,
  saveUpload,
  saveUploadResult,
  uploadMedia,
} from "../../src/index.js";
import { keyIn, newKey } from "../../src/runtime/media/keys.js";
import { storeFor } from "../../src/runtime/media/stores.js";
import { tempFolder, writeFiles } from "../support/basics.js";
import { filesIn, ODD_NAMES, PNG } from "./support.js";

let root: string;
const pathOf = (uri) => uri.slice("file://".length);
const modeOf = (path) => statSync(path).mode & 0o7777;

beforeEach(() => {
  root = join(tempFolder(), "store");
  vi.stubEnv("MCP_MESH_MEDIA_STORAGE_PATH", root);
});

it("keeps files of one name apart, each with its type", async () => {
  const [first, second] = await Promise.all([uploadMedia(PNG, "a.txt", "image/png"), uploadMedia("two", "a.txt")]);
  expect(await downloadMedia(first)).toEqual({ data: PNG, mimeType: "image/png" });
  expect(await downloadMedia(pathOf(second))).toEqual({ data: Buffer.from("two"), mimeType: "text/plain" });
  expect(await getMediaStore().exists(first)).toBe(true);
  expect(await getMediaStore().exists(`${first}x`)).toBe(false);
  expect((await downloadMedia(await uploadMedia(Buffer.alloc(0), ""))).data).toHaveLength(0);
});

it("makes a key of any name that stays in its folder and needs no escaping", () => {
  const pieces = fc.constantFrom(
    "..",
    "/",
    "\\",
    ".",
    "-",
    " ",
    "%2e",
    "\0",
    "é",
    "猫",
    "a".repeat(300),
    ".meshctl.json",
  );
  fc.assert(
    fc.property(fc.string({ unit: pieces }), (name) => {
      const key = newKey(name, "image/png", 1000, { id: "my-agent-1a2b", name: "my-agent" });
      expect(key).toMatch(/^[\w-]+\/\w[\w.-]{0,110}$/);
      expect(keyIn(`s3://bucket/media/${key}`)).toMatchObject({
        path: key,
        maker: { name: "my-agent", instance: "1a2b" },
      });
    }),
  );
});

it("takes the files of web forms, and a MediaResult", async () => {
  const multer = { buffer: PNG, originalname: "../../up.png", mimetype: "image/png" };
  const saved = await saveUploadResult(multer);
  expect(saved).toEqual({
    uri: expect.stringMatching(/\/up\.png$/),
    name: "../../up.png",
    mimeType: "image/png",
    size: PNG.length,
  });
  const sources = [
    saved,
    await saveUpload({ data: PNG, name: "x", mimeType: "text/plain" }, { mimeType: "image/png" }),
    await saveUpload(new File([PNG], "f", { type: "image/png" })),
    await new MediaResult(PNG, "m.png", "image/png", "Map").toResourceLink(),
  ];
  for (const source of sources) {
    expect(await downloadMedia(source)).toEqual({ data: PNG, mimeType: "image/png" });
  }
});

it.each(ODD_NAMES)("reads MCP Mesh's file %s, by a URI that is percent-encoded or not", async (name) => {
  writeFiles(root, { [`media/${name}`]: name });
  const path = join(root, "media", name);
  for (const uri of [`file://${path}`, pathToFileURL(path).href]) {
    expect(await downloadMedia(uri)).toEqual({ data: Buffer.from(name), mimeType: "image/png" });
  }
});

it("reads nothing outside its folder", async () => {
  const uri = await uploadMedia(PNG, "a.png");
  writeFiles(root, { "media2/secret": "s", secret: "s" });
  symlinkSync(join(root, "secret"), join(root, "media/file"));
  symlinkSync(join(root, "media2"), join(root, "media/folder"));
  const outside = [
    "secret",
    "media2/secret",
    "media/../secret",
    "media/%2e%2e%2fsecret/../../secret",
    "media/file",
    "media/folder/secret",
  ];
  const others = ["s3://bucket/media/a.png", "data:,a", `${dirname(uri)}/.meshctl.json`];
  for (const source of [...outside.map((path) => `file://${root}/${path}`), ...others]) {
    await expect(downloadMedia(source), source).rejects.toMatchObject({ code: "ACCESS_DENIED" });
  }
  for (const source of [`file://${root}/media/%2e%2e/secret`, dirname(uri)]) {
    await expect(downloadMedia(source), source).rejects.toMatchObject({ code: "NOT_FOUND" });
  }
  await expect(new LocalMediaStore(root, "other/").fetch(uri)).rejects.toThrow("outside the media store");
});

it("says what is wrong with its input, and keeps nothing of it", async () => {
  await expect(uploadMedia({}, "a")).rejects.toThrow("not a Buffer");
  await expect(uploadMedia(PNG, "a", "image/png\r\nx: y")).rejects.toThrow("not a MIME type");
  await expect(uploadMedia(createReadStream(join(root, "none")), "a")).rejects.toThrow("none");
  await expect(saveUpload(undefined)).rejects.toThrow("No file was uploaded");
  await expect(downloadMedia(undefined)).rejects.toThrow("Expected a media URI");
  await expect(downloadMedia(["a", "b"].map((uri) => ({ type: "resource_link", uri })))).rejects.toThrow("2 links");
  expect(filesIn(root)).toEqual([]);
});

it("streams in and out, up to the limit", async () => {
  vi.stubEnv("MCP_MESH_MEDIA_MAX_BYTES", "300000");
  const overTheLimit = { code: "TOO_LARGE", hint: "Raise MCP_MESH_MEDIA_MAX_BYTES, which limits every file." };
  const endless = new Readable({ read: () => endless.push(Buffer.alloc(1000)) });
  await expect(uploadMedia(endless, "endless")).rejects.toMatchObject(overTheLimit);
  expect([endless.destroyed, filesIn(root)]).toEqual([true, []]);

  const uri = await uploadMedia(Readable.from(Array(300).fill(Buffer.alloc(1000, 7))), "full");
  const { stream, size } = await openMedia(uri);
  expect([size, Buffer.concat(await stream.toArray()).equals(Buffer.alloc(300_000, 7))]).toEqual([300_000, true]);
  await expect(downloadMedia(uri, { maxBytes: 299_999 })).rejects.toMatchObject({
    code: "TOO_LARGE",
    hint: expect.stringContaining("openMedia()"),
  });

  const cutShort = await openMedia(uri);
  truncateSync(pathOf(uri), 200_000);
  await expect(cutShort.stream.toArray()).rejects.toThrow("does not have the 300000 bytes");
  vi.stubEnv("MCP_MESH_MEDIA_MAX_BYTES", "1000");
  await expect(downloadMedia(uri)).rejects.toMatchObject(overTheLimit);
});

it("deletes its own files when they expire, and no others", async () => {
  const past = (digit) => `m1-1000000000-${digit.repeat(32)}`;
  const record = (name) => JSON.stringify({ version: 1, mimeType: "text/plain", name });
  writeFiles(root, {
    "media/python.png": "kept",
    [`media/${past("a")}/no-record`]: "kept",
    [`media/${past("b")}/.meshctl.json`]: record("earlier-run"),
    [`media/${past("b")}/earlier-run`]: "deleted",
    [`media/${past("b")}/added`]: "kept",
    [`media/${past("c")}/.meshctl.json`]: record("../python.png"),
    "elsewhere/.meshctl.json": record("linked"),
    "elsewhere/linked": "kept",
  });
  symlinkSync(join(root, "elsewhere"), join(root, "media", past("d")));
  const never = await storeFor({ ...process.env, MCP_MESH_MEDIA_TTL: "0" }).put({ data: PNG, filename: "never" });
  vi.stubEnv("MCP_MESH_MEDIA_TTL", "1ms");
  const uri = await uploadMedia(PNG, "brief.png");

  await expect.poll(() => existsSync(dirname(pathOf(uri)))).toBe(false);
  await expect(downloadMedia(uri)).rejects.toThrow("brief.png expired at");
  expect(filesIn(root).filter((name) => name !== ".meshctl.json")).toEqual([
    "added",
    "linked",
    "never",
    "no-record",
    "python.png",
  ]);
  expect((await downloadMedia(never)).data).toEqual(PNG);
});

it("is closed to other users, unless its root is made for a group", async () => {
  const own = pathOf(await uploadMedia(PNG, "a.png"));
  expect([root, join(root, "media"), dirname(own), own].map(modeOf)).toEqual([0o700, 0o700, 0o700, 0o600]);

  const group = tempFolder();
  chmodSync(group, 0o2770);
  const shared = pathOf(await new LocalMediaStore(group).upload(PNG, "a.png"));
  expect([join(group, "media"), dirname(shared)].map(modeOf)).toEqual([0o2770, 0o2770]);
});

it("refuses a folder that another user has put into a public one", async () => {
  chmodSync(dirname(root), 0o1777);
  mkdirSync(join(root, "media"), { recursive: true });
  writeFileSync(join(root, "media/planted.png"), PNG);
  if (process.getuid() === 0) {
    chownSync(root, 12_345, 12_345);
  } else {
    vi.spyOn(process, "getuid").mockReturnValue(process.getuid() + 1);
  }
  await expect(uploadMedia(PNG, "a.png")).rejects.toThrow("belongs to another user");
  await expect(downloadMedia(join(root, "media/planted.png"))).rejects.toThrow("belongs to another user");
});
