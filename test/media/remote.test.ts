// Every agent here has a store of its own, as on separate machines.
import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { describe, expect, it } from "vitest";
import { createMediaResult, mediaParam, uploadMedia, z } from "../../src/index.js";
import { LIMITS } from "../../src/protocol/limits.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { Attachments } from "../../src/runtime/media/attachments.js";
import { keyIn, newKey } from "../../src/runtime/media/keys.js";
import { http, httpServer, tempFolder, toolCall } from "../support/basics.js";
import { call, rawCall, testMesh } from "../support/mesh.js";
import { https, leaf, tlsMesh } from "../support/tls.js";
import { draw, filesIn, look, PNG, SEEN, sha, withOwnStore } from "./support.js";

const relay = {
  name: "relay",
  dependencies: [{ capability: "draw", required: true }],
  execute: (_args, made) => made(),
};
const linkOf = (name) => `file:///elsewhere/media/${newKey("a.png", "image/png", 60_000, { id: `${name}-1`, name })}`;

describe("without TLS", () => {
  it("a link is read from its maker, also after a second agent has passed it on", async () => {
    const mesh = await testMesh();
    const large = randomBytes(3_000_000);
    const film = { name: "film", execute: () => createMediaResult(Readable.from([large]), "film.mp4") };
    const maker = await withOwnStore(() => mesh.agent("maker", draw(), film));
    const second = await withOwnStore(() => mesh.agent("second", relay));
    const root = tempFolder();
    const reader = await withOwnStore(() => mesh.agent("reader", look), root);

    const result = await rawCall(second, "relay");
    const link = {
      type: "resource_link",
      uri: expect.any(String),
      name: "a b.png",
      mimeType: "image/png",
      size: PNG.length,
    };
    expect(result.content).toEqual([link]);
    for (const source of [result, decodeResult(result), result.content[0].uri]) {
      expect(await call(reader, "look", { source })).toEqual(SEEN);
    }
    const source = await call(maker, "film");
    expect(await call(reader, "look", { source })).toEqual({ sha: sha(large), mimeType: "video/mp4" });
    expect(await call(reader, "look", { source, options: { maxBytes: 100 } })).toMatchObject({ code: "TOO_LARGE" });
    expect(filesIn(root)).toEqual([]);
  });

  it("a link outlasts its maker if another of that name has the folder", async () => {
    const mesh = await testMesh();
    const root = tempFolder();
    const first = await withOwnStore(() => mesh.agent("maker", draw()), root);
    const reader = await withOwnStore(() => mesh.agent("reader", look));
    const source = await call(first, "draw");
    await first.stop();
    const neighbour = await withOwnStore(() => mesh.agent("neighbour", draw()), root);
    expect(await call(reader, "look", { source })).toMatchObject({
      code: "UNAVAILABLE",
      message: expect.stringContaining("maker, which made it"),
    });
    expect((await http(`${neighbour.url}/media/${keyIn(source.uri).path}`)).status).toBe(404);

    await withOwnStore(() => mesh.agent("maker", draw()));
    await withOwnStore(() => mesh.agent("maker", draw()), root);
    expect(await call(reader, "look", { source })).toEqual(SEEN);
  });

  it("a file that was stored outside a call is served too", async () => {
    const mesh = await testMesh();
    await withOwnStore(() => mesh.agent("maker"));
    const reader = await withOwnStore(() => mesh.agent("reader", look));
    expect(await call(reader, "look", { image: await uploadMedia(PNG, "logo.png") })).toEqual(SEEN);
  });

  it("a tool that needs a token needs it for its files, and closes them when it is removed", async () => {
    const mesh = await testMesh();
    const headers = { authorization: "Bearer good" };
    const options = { name: "maker", authenticate: (token) => token === "good" };
    const maker = await withOwnStore(() => mesh.agent(options, draw({ authRequired: true })));
    const reader = await withOwnStore(() => mesh.agent("reader", look));
    const source = await call(maker, "draw", {}, headers);
    expect(await call(reader, "look", { source })).toMatchObject({ code: "ACCESS_DENIED" });
    expect(await call(reader, "look", { source, options: { headers } })).toEqual(SEEN);
    maker.remove("draw");
    expect(await call(reader, "look", { source, options: { headers } })).toMatchObject({ code: "ACCESS_DENIED" });
  });

  it("no link leads a request to an address that the registry did not give", async () => {
    const mesh = await testMesh();
    const reached = [];
    const bystander = await httpServer((request, response) => response.end(String(reached.push(request.url))));
    const at = `127.0.0.1:${bystander.port}`;
    const redirecting = await httpServer((_request, response) =>
      response.writeHead(302, { location: `http://${at}/` }).end(),
    );
    await mesh.register("detour-1", [], { name: "detour", http_port: redirecting.port });
    const reader = await withOwnStore(() => mesh.agent("reader", look));

    const { path } = keyIn(linkOf("reader"));
    const refused = {
      [`http://${at}/media/${path}`]: "outside the media store",
      [`file://${at}/media/${path}`]: "no such file",
      [`s3://${at}/media/${path}`]: "no such file",
      [linkOf("127.0.0.1")]: "does not serve in the mesh",
      [linkOf("detour")]: "HTTP 302",
    };
    for (const [source, why] of Object.entries(refused)) {
      expect((await call(reader, "look", { source })).message).toContain(why);
    }
    expect(reached).toEqual([]);
  });

  it("a transfer that breaks off is an error", async () => {
    const mesh = await testMesh();
    const broken = await httpServer((_request, response) =>
      response.writeHead(200, { "content-length": 100 }).write("half", () => response.destroy()),
    );
    await mesh.register("broken-1", [], { name: "broken", http_port: broken.port });
    const reader = await withOwnStore(() => mesh.agent("reader", look));
    expect(await call(reader, "look", { source: linkOf("broken") })).toMatchObject({ code: "UNAVAILABLE" });
  });

  it("an agent takes a file only for a media parameter of a tool that the sender may call", async () => {
    const mesh = await testMesh();
    const root = tempFolder();
    const closed = { ...look, name: "closed", allow: ["nobody"], parameters: z.object({ file: mediaParam() }) };
    const agent = await withOwnStore(() => mesh.agent("reader", look, draw(), closed), root);
    const send = (tool) => fetch(`${agent.url}/media?tool=${tool}&name=a.png`, { method: "POST", body: PNG });
    expect([(await send("draw")).status, (await send("closed")).status, filesIn(root)]).toEqual([404, 403, []]);
    const { uri } = await (await send("look")).json();
    expect(await call(agent, "look", { image: uri })).toEqual(SEEN);

    const attachments = new Attachments();
    const release = attachments.reserve(LIMITS.attachedBytes, 60_000);
    expect(() => attachments.reserve(1, 60_000)).toThrow("no more attached files");
    release();
    expect(() => attachments.reserve(1, 60_000)).not.toThrow();
  });
});

it("on TLS, a file is for those who may call the tool that made it", async () => {
  const mesh = await tlsMesh();
  const acme = await mesh.addPartner("acme");
  const admin = leaf(mesh.authority, "admin");
  const ask = async (agent, tool, args) =>
    decodeResult((await https(`${agent.url}/mcp`, admin, { body: toolCall(tool, args) })).json.result);
  const partner = (name, ...tools) =>
    withOwnStore(() => mesh.foreignAgent(name, leaf(acme, name, { domain: "acme.example" }), ...tools));
  const ours = (name, ...tools) => withOwnStore(() => mesh.agent(name, ...tools));

  const maker = await ours("maker", draw({ allow: ["second", "friend", "acme/buyer"] }));
  const source = await ask(await ours("second", relay), "relay");
  const buyer = await partner("buyer", look, draw({ name: "sketch" }));
  const friend = await ours("friend", look);
  for (const reader of [friend, buyer, await ours("maker", look)]) {
    expect(await ask(reader, "look", { source })).toEqual(SEEN);
  }
  for (const reader of [await ours("other", look), await partner("rival", look)]) {
    expect(await ask(reader, "look", { source })).toMatchObject({ code: "ACCESS_DENIED" });
  }
  expect(await ask(friend, "look", { source: await ask(buyer, "sketch") })).toEqual(SEEN);

  const path = `/media/${keyIn(source.uri).path}`;
  const proxied = `${mesh.url}/proxy/${maker.id}:${new URL(maker.url).port}${path}`;
  expect((await https(maker.url + path, {})).status).toBe(403);
  expect((await https(proxied, admin)).status).toBe(403);
  expect((await https(proxied, leaf(mesh.authority, "friend"))).status).toBe(200);
});
