import { expect, test, vi } from "vitest";
import { openMedia, uploadMedia } from "../../src/index.js";
import { call, testMesh } from "../support/mesh.js";
import { withOwnStore } from "./support.js";

test.each([
  ["MCP_MESH_MEDIA_TTL", "7days"],
  ["MCP_MESH_MEDIA_MAX_BYTES", "1MB"],
  ["MCP_MESH_MEDIA_STORAGE_ENDPOINT", "no url"],
])("%s=%s stops the start", async (name, value) => {
  const net = await testMesh();
  vi.stubEnv(name, value);
  await expect(net.agent("maker", { name: "make", execute: () => "" })).rejects.toThrow(name);
});

test("a file that is read from its maker has the name that it was stored with", async () => {
  const net = await testMesh();
  const make = { name: "make", execute: ({ name }) => uploadMedia("1", name) };
  const nameOf = async ({ uri }) => {
    const { stream, name } = await openMedia(uri);
    stream.destroy();
    return name;
  };
  const maker = await withOwnStore(() => net.agent("maker", make));
  const reader = await withOwnStore(() => net.agent("reader", { name: "name_of", execute: nameOf }));
  const passed = async (name) => call(reader, "name_of", { uri: await call(maker, "make", { name }) });
  expect(await passed("見積書 (100%41); it's.txt")).toBe("見積書 (100%41); it's.txt");
  expect(await passed("../a\r\nb.txt")).toBe("a__b.txt");
});
