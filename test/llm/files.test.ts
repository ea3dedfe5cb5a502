import { beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import {
  createMediaResult,
  formatForOpenai,
  mediaParam,
  mesh,
  resolveMediaInputs,
  resolveResourceLinks,
  uploadMedia,
  z,
} from "../../src/index.js";
import { finish } from "../../src/runtime/llm/chat.js";
import { Conversation } from "../../src/runtime/llm/conversation.js";
import { CURRENT_MODELS } from "../../src/runtime/llm/vendors/models.js";
import { openVendor } from "../../src/runtime/llm/vendors/vendor.js";
import { newKey } from "../../src/runtime/media/keys.js";
import { createLogger } from "../../src/system/log.js";
import { testAgent } from "../../src/testing.js";
import { draw, PNG, withOwnStore } from "../media/support.js";
import { httpServer, logged, shareAmongTests, tempFolder } from "../support/basics.js";
import { call, testMesh, text } from "../support/mesh.js";
import { errorBody, strictVendor, THOUGHT } from "../support/strict/vendor.js";
import { collect, startConsumer, startProvider } from "../support/vendor.js";

const { claude, gpt, gemini, bedrock } = CURRENT_MODELS;
const PDF = Buffer.from("%PDF-1.4 a report");
const WAV = Buffer.from("RIFF0000WAVEfmt ");
const GIF = Buffer.from("GIF89a a picture");
const item = (type, data, mimeType) => ({ type, data: data.toString("base64"), mimeType });
const IMAGE = item("image", PNG, "image/png");
const REPORT = {
  type: "resource",
  resource: { uri: "docs://q3 report.v2", mimeType: "application/pdf", blob: PDF.toString("base64") },
};
const padded = (data, size) => Buffer.concat([data], size);
const typesIn = ({ files }) =>
  files.map(({ mimeType, inResult }) => `${mimeType}${inResult ? " in result" : ""}`).sort();
const asPart = (data, mimeType) => formatForOpenai(data.toString("base64"), mimeType);

/** Calls the first tool so many times, and then answers with what it gave. */
const rounds =
  (count) =>
  ({ results, tools }) =>
    results.length < count && tools.length > 0
      ? { thinking: THOUGHT, call: [tools[0][0], {}] }
      : { text: results.join("\n") || "Seen" };

async function connect(options, script = rounds(1)) {
  const vendor = await strictVendor(script);
  const model = await openVendor({ baseUrl: vendor.url, apiKey: "sk-test", ...options }, {}, createLogger("info"));
  return { vendor, model };
}

/** A conversation whose one tool gives these items. */
async function converse(model, items, { streaming = false, content = "Look", params = {} } = {}) {
  const tools = items ? [{ spec: { function: { name: "fetch" } }, run: async () => mesh.content(...items) }] : [];
  const run = new Conversation([{ role: "user", content }], { model, tools: () => tools, params, streaming }).run(10);
  return streaming ? (await collect(run)).join("") : finish(run);
}

let store: string;
shareAmongTests(async () => {
  store = tempFolder();
});

beforeEach(() => {
  vi.stubEnv("MCP_MESH_MEDIA_STORAGE_PATH", store);
});

describe.each([
  [{ model: `anthropic/${claude}` }, ["application/pdf in result", "image/gif in result", "image/png in result"]],
  [
    { model: `openai/${gpt}`, api: "responses" },
    ["application/pdf in result", "image/gif in result", "image/png in result"],
  ],
  [{ model: "openai/gpt-4o" }, ["application/pdf", "image/gif", "image/png"]],
  [{ model: `gemini/${gemini}` }, ["application/pdf in result", "audio/wav", "image/png in result"]],
  [{ model: `vertex_ai/${gemini}` }, ["application/pdf in result", "audio/wav", "image/png in result"]],
  [{ model: "gemini/gemini-2.5-flash" }, ["application/pdf", "audio/wav", "image/png"]],
  [{ model: `bedrock/${bedrock}` }, ["application/pdf", "image/gif in result", "image/png in result"]],
  [{ model: "bedrock/us.meta.llama4" }, ["application/pdf", "image/gif", "image/png"]],
  [{ model: "ollama/qwen3" }, ["application/pdf", "audio/wav", "image/gif", "image/png"]],
])("%o", (options, expected) => {
  test.each([false, true])("gets each file of a tool, or a note of it, streaming: %s", async (streaming) => {
    const { vendor, model } = await connect(options, rounds(2));
    const items = [
      item("image", PNG, "image/jpeg"),
      REPORT,
      item("audio", WAV, "audio/x-wav"),
      item("image", GIF, "image/gif"),
    ];
    const answer = await converse(model, items, { streaming });
    expect(vendor.sent).toHaveLength(3);
    expect(typesIn(vendor.sent[1])).toEqual(expected);
    expect(vendor.sent[1].files.map(({ data }) => data)).toEqual(expect.arrayContaining([PNG, PDF]));
    expect(answer.match(/is not shown/g)?.length ?? 0).toBe(2 * (items.length - expected.length));
  });

  test("gets the files of a user", async () => {
    const { vendor, model } = await connect(options);
    await converse(model, undefined, { content: [asPart(PNG, "image/png"), asPart(PDF, "application/pdf")] });
    expect(vendor.sent[0].files).toEqual([
      { mimeType: "image/png", data: PNG, inResult: false },
      { mimeType: "application/pdf", data: PDF, inResult: false },
    ]);
  });
});

test("the files of parallel calls follow the last result", async () => {
  const { vendor, model } = await connect({ model: "openai/gpt-4o" });
  const tool_calls = ["a", "b"].map((id) => ({ id, function: { name: "fetch", arguments: "{}" } }));
  const results = tool_calls.map(({ id }) => ({ role: "tool", tool_call_id: id, content: [asPart(PNG, "image/png")] }));
  const messages = [{ role: "user", content: "Look" }, { role: "assistant", tool_calls }, ...results];
  await finish(model({ messages, tools: [], params: {} }));
  expect(vendor.sent[0].body.messages.map(({ role }) => role).join()).toBe("user,assistant,tool,tool,user");
  expect(vendor.sent[0].files).toHaveLength(2);
});

test("Claude goes on with another vendor's loop when a file follows the results", async () => {
  const first = await connect({ model: `gemini/${gemini}` });
  const { vendor, model } = await connect({ model: "bedrock/us.anthropic.claude-haiku-4-5" });
  const params = { reasoning_effort: "low" };
  await converse((turn) => (turn.messages.length < 3 ? first.model(turn) : model(turn)), [REPORT], { params });
  expect(typesIn(vendor.sent[0])).toEqual(["application/pdf"]);
});

test("a part that lacks the signature of its type does not reach the vendor as that type", async () => {
  const { vendor, model } = await connect({ model: `anthropic/${claude}` });
  const ask = (part) => converse(model, undefined, { content: [part] });
  await expect(ask(asPart(Buffer.from([1, 0, 255]), "image/png"))).rejects.toThrow("cannot be sent");
  await ask(asPart(Buffer.from("Only words"), "image/png"));
  expect(vendor.sent).toMatchObject([{ files: [], text: expect.stringContaining("Only words") }]);
});

describe("limits", () => {
  test("an image that is too large for the vendor is a note from a tool, and an error from a user", async () => {
    const { vendor, model } = await connect({ model: `anthropic/${claude}` });
    const large = padded(PNG, 4_000_000);
    expect(await converse(model, [item("image", large, "image/png")])).toContain("takes up to 3.75 MiB");
    await expect(converse(model, undefined, { content: [asPart(large, "image/png")] })).rejects.toThrow(
      "cannot be sent",
    );
    expect(vendor.sent).toHaveLength(2);
  });

  test("the earliest files give way to later ones", async () => {
    const { vendor, model } = await connect({ model: `bedrock/${bedrock}` }, rounds(2));
    const answer = await converse(model, Array(21).fill(IMAGE));
    expect(vendor.sent.map(({ files }) => files.length)).toEqual([0, 20, 20]);
    expect(answer).toMatch(/takes 20 such files.*only the first 20 files(?!.*such files).*only the first 20 files/s);
  });

  test("a conversation stays small enough to be sent to its provider", async () => {
    vi.stubEnv("MCP_MESH_MAX_BODY_BYTES", "200000");
    const net = await testMesh();
    const vendor = await strictVendor(rounds(3));
    await net.agent("maker", draw({ execute: () => createMediaResult(padded(PNG, 60_000), "a.png") }));
    await startProvider(net, "provider", vendor);
    const { llm } = await startConsumer(net, { filter: ["draw"] });
    expect(await llm("Look")).toContain("is not shown: this conversation takes");
    expect(vendor.sent.map(({ files }) => files.length)).toEqual([0, 1, 2, 2]);
    const tooLarge = llm("Look", { media: [await uploadMedia(padded(PNG, 130_000), "a.png")] });
    await expect(tooLarge).rejects.toMatchObject({ code: "TOO_LARGE" });
  });
});

test.each([400, 500])(
  "a model that cannot see, and answers %s, gets notes; no error quotes the file",
  async (status) => {
    const { model } = await connect({ model: "ollama/llama3.2" }, (turn) =>
      turn.files.length > 0
        ? { status, body: errorBody(`No image input: ${JSON.stringify(turn.body.messages.at(-1))}`) }
        : rounds(1)(turn),
    );
    expect(await converse(model, [IMAGE])).toContain("is not shown: ollama/llama3.2 refused");
    const error = await converse(model, undefined, { content: [asPart(PNG, "image/png")] }).catch((error) => error);
    for (const said of [error.message, logged()]) {
      expect(said).toContain("No image input");
      expect(said).not.toContain(IMAGE.data.slice(0, 16));
    }
  },
);

describe("in a mesh", () => {
  test("a link reaches the model with no shared store, and a failover keeps the file", async () => {
    const net = await testMesh();
    const first = await strictVendor((turn) => (turn.results.length > 0 ? { status: 529 } : rounds(1)(turn)));
    const second = await strictVendor(rounds(1));
    const maker = await withOwnStore(() => net.agent("maker", draw()));
    await withOwnStore(() => startProvider(net, "first", first, { model: `anthropic/${claude}` }));
    const provider = await withOwnStore(() => startProvider(net, "second", second));
    const { llm } = await withOwnStore(() => startConsumer(net, { filter: ["draw"] }));
    expect((await collect(llm.stream("Look"))).join("")).toMatch(/^\[File a b.png \(image\/png\) at file:/);
    expect(first.sent[1].files).toEqual([{ mimeType: "image/png", data: PNG, inResult: true }]);
    expect(second.sent[0].files).toEqual([{ mimeType: "image/png", data: PNG, inResult: false }]);

    const tools = [{ function: { name: "draw", _mesh_endpoint: maker.url } }];
    await call(provider, "process_chat", { request: { messages: [{ role: "user", content: "Look" }], tools } });
    expect(second.sent.at(-1).files).toMatchObject([{ data: PNG }]);
  });

  test("an attachment goes to a provider that takes it, with its URI for tools that take one", async () => {
    const net = await testMesh();
    const deaf = await strictVendor(rounds(0));
    const hearing = await strictVendor(rounds(0));
    await net.agent("editor", {
      name: "trim",
      parameters: z.object({ sound: mediaParam("audio/*") }),
      execute: () => "",
    });
    await startProvider(net, "deaf", deaf, { model: `anthropic/${claude}` });
    const { llm } = await startConsumer(net, { filter: ["trim"] });
    const uri = await uploadMedia(WAV, "a.wav");
    await expect(llm("Hear", { media: [uri] })).rejects.toThrow(/a.wav \(audio\/wav\) cannot be sent/);

    await startProvider(net, "hearing", hearing, { model: `gemini/${gemini}` });
    await expect.poll(() => llm("Hear", { media: [uri] }).catch(String)).toBe("Seen");
    expect([deaf.sent, typesIn(hearing.sent[0])]).toEqual([[], ["audio/wav"]]);
    expect(hearing.sent[0].text).toContain(uri);
    expect(JSON.stringify(hearing.sent[0].body.systemInstruction)).toContain("accepts a media URI");
  });

  test("a provider takes each of MCP Mesh's forms", async () => {
    const net = await testMesh();
    const vendor = await strictVendor(rounds(0));
    const provider = await startProvider(net, "provider", vendor, { model: `anthropic/${claude}` });
    const source = (data, media_type) => ({ type: "base64", media_type, data: data.toString("base64") });
    const messages = [
      {
        role: "user",
        content: [
          asPart(PDF, "application/pdf"),
          { type: "document", source: source(PDF, "application/pdf") },
          asPart(Buffer.from("a,b"), "text/csv"),
        ],
      },
      { role: "assistant", tool_calls: [{ id: "a", function: { name: "draw", arguments: "{}" } }] },
      { role: "tool", tool_call_id: "a", content: [{ type: "image", source: source(PNG, "image/png") }] },
    ];
    await call(provider, "process_chat", { request: { messages } });
    expect(typesIn(vendor.sent[0])).toEqual(["application/pdf", "application/pdf", "image/png in result"]);
    expect(vendor.sent[0].body.messages[0].content[2].text).toContain("\na,b\n");
    expect(vendor.sent[0].body.system).toBeUndefined();
  });

  test("a provider of MCP Mesh is sent only the forms that it knows", async () => {
    const net = await testMesh();
    const calls = { tool_calls: [{ id: "a", function: { name: "draw", arguments: "{}" } }] };
    const theirs = await net.fake(
      "theirs",
      { capability: "llm", kwargs: { vendor: "anthropic" } },
      ({ reply, count }) => reply(text(JSON.stringify(count === 1 ? calls : { content: "Seen" }))),
    );
    await net.agent("maker", draw());
    const { llm } = await startConsumer(net, { filter: ["draw"] });
    await llm("Look", { media: [{ data: PDF, mimeType: "application/pdf" }] });
    const [question, , result, carrier] = theirs.requests[1].body.params.arguments.request.messages;
    const source = { type: "base64", media_type: "application/pdf", data: PDF.toString("base64") };
    expect(question.content).toEqual([
      { type: "text", text: "Look" },
      { type: "document", source },
    ]);
    expect(result.content).toContain("follows in the next message");
    expect(carrier).toEqual({
      role: "user",
      content: [{ type: "text", text: expect.any(String) }, asPart(PNG, "image/png")],
    });
  });
});

test("a provider of MCP Mesh whose model cannot see is asked again with notes", async () => {
  const net = await testMesh();
  const replies = [
    text('{"tool_calls": [{"id": "a", "function": {"name": "draw", "arguments": "{}"}}]}'),
    { ...text(`Error code: 400 - unknown variant in data:image/png;base64,${IMAGE.data}`), isError: true },
    text('{"content": "Not seen"}'),
  ];
  const theirs = await net.fake("theirs", { capability: "llm" }, ({ reply, count }) => reply(replies[count - 1]));
  await net.agent("maker", draw());
  const { llm } = await startConsumer(net, { filter: ["draw"] });
  expect(await llm("Look")).toBe("Not seen");
  expect(theirs.requests[2].body.params.arguments.request.messages.at(-1).content).toContain("is not shown");
  expect(logged()).toContain("base64,[data]");
});

describe("with a fake model", () => {
  /** The last message that the model is shown. */
  async function shown({ media = undefined, tool = undefined }) {
    const asked = vi.fn((_request, response) => response.end());
    const registry = await httpServer(asked);
    const agent = mesh({ name: "viewer", autoRun: false, registryUrl: registry.url }).addLlmTool({
      name: "view",
      provider: {},
      filter: tool ? ["fetch"] : [],
      execute: (_args, { llm }) => llm("Look", { media }),
    });
    let last: unknown;
    const model = ({ messages }) => {
      last = messages.at(-1);
      return tool && messages.length === 1 ? { toolCalls: [{ name: "fetch" }] } : "Seen";
    };
    onTestFinished(() => agent.stop());
    await (await testAgent(agent, tool ? { fetch: tool } : {}, { model })).tool("view")();
    expect(asked).not.toHaveBeenCalled();
    return last;
  }

  test("media may be a URI, a link, a result, a File or bytes", async () => {
    const link = await createMediaResult(PNG, "a.png");
    const bytes = { data: new Uint8Array(PNG), mimeType: "application/octet-stream" };
    const media = [
      link.uri,
      link,
      mesh.content(IMAGE, link),
      { content: [IMAGE, { type: "resource_link", uri: `data:image/png;base64,${IMAGE.data}` }] },
      new File([PNG], "b.png"),
      bytes,
      `data:image/png;base64,${IMAGE.data}`,
    ];
    expect((await shown({ media })).media).toMatchObject(Array(9).fill({ data: PNG, mimeType: "image/png" }));
  });

  test.each([
    [undefined, "media[0] is not a URI"],
    [{ data: IMAGE.data, mimeType: "image/png" }, "with a Buffer"],
    [{ data: Buffer.from([80, 75, 0, 255]), mimeType: "application/zip" }, "models do not take"],
    [{ data: Buffer.alloc(0), mimeType: "image/png" }, "is empty"],
    [{ data: Buffer.from([1, 2, 0, 255]), mimeType: "image/png" }, "does not begin as such a file does"],
    ["data:text/plain", "media[0] is not a URI"],
    ["file:///elsewhere/a.png", "outside the media store"],
  ])("the attachment %o is an error", async (entry, message) => {
    await expect(shown({ media: [entry] })).rejects.toThrow(message);
  });

  test.each([
    ["data:text/plain,hello%20x", "hello x"],
    ["data:,100% 猫,%E7%8C%AB", "100% 猫,猫"],
    ["data:;charset=iso-8859-1,caf%E9", "café"],
    ["DATA:text/plain;BASE64,aGk%3D", "hi"],
  ])("%s is read", async (url, said) => {
    expect((await shown({ media: [url] })).content).toContain(`(text/plain) ---\n${said}\n---`);
  });

  test.each(["png", "jpg", "gif", "webp", "pdf", "wav", "mp3", "ogg", "flac", "mp4", "webm"])(
    "text that is named fake.%s is text",
    async (extension) => {
      const { content, media } = await shown({ media: [new File(["Only words"], `fake.${extension}`)] });
      expect([content, media]).toEqual([expect.stringContaining("(text/plain) ---\nOnly words\n"), undefined]);
    },
  );

  test("a file that begins as its type does is sent whole, also under the name of a text", async () => {
    const starts = { "a.mp3": "\xff\xfb", "a.webm": "\x1aE\xdf\xa3", "a.mp4": "\0\0\0 ftyp", "a.pdf": "\n%PDF-1.7" };
    const files = Object.entries(starts).map(([name, start]) => new File([Buffer.from(start, "latin1")], name));
    const { media } = await shown({ media: [...files, await uploadMedia(padded(PNG, 400_000), "a.txt")] });
    const types = ["audio/mpeg", "video/webm", "video/mp4", "application/pdf", "image/png"];
    expect([media.map(({ mimeType }) => mimeType), media[4].data.length]).toEqual([types, 400_000]);
  });

  test("a file keeps its name, whatever its URI has of it", async () => {
    const uris = [await uploadMedia("1", "見積書.txt"), await uploadMedia("2", "請求書.txt")];
    expect((await shown({ media: uris })).content).toMatch(/--- 見積書.txt .*--- 請求書.txt /s);
    const linked = await shown({ tool: () => ({ type: "resource_link", uri: uris[0] }) });
    expect(linked.content).toMatch(/^\[File 見積書.txt at/);
    expect((await shown({ media: [{ uri: uris[0], name: "Quote" }] })).content).toContain("--- Quote ");
  });

  test("a text file is text, in its encoding, and says where it is cut", async () => {
    const utf16 = { data: Buffer.from("\ufeffcafé", "utf16le"), mimeType: "text/csv", name: "a.csv" };
    const { content, media } = await shown({ media: [utf16, await uploadMedia("猫".repeat(200_000), "long.txt")] });
    expect(content).toMatch(
      /^Look\n--- a.csv \(text\/csv\) ---\ncafé\n--- End of a.csv ---\n.*\n猫{50000}\n--- The rest of long.txt is not shown/,
    );
    expect(media).toBeUndefined();
  });

  test("a link is found in every form of a result, and data beside it is kept", async () => {
    const { type, ...resource } = await createMediaResult(PNG, "a.png");
    const flat = { type, ...resource };
    for (const value of [JSON.stringify(flat), { type, resource }, { type: "multi_content", items: [flat, flat] }]) {
      expect((await shown({ tool: () => value })).media[0]).toEqual({
        data: PNG,
        mimeType: "image/png",
        name: "a.png",
      });
    }
    const beside = await shown({ tool: () => ({ total: 7, charts: [flat] }) });
    expect(beside).toMatchObject({ content: expect.stringContaining('{"total":7'), media: [{ data: PNG }] });
  });

  test("a link that cannot be read is a note", async () => {
    const { uri } = await createMediaResult(PNG, "a.png");
    const links = [
      "file:///elsewhere/a.png",
      uri.replace(/[^/]+\/a.png/, newKey("b.png", "image/png", 60_000, { id: "1", name: "gone" })),
    ].map((uri) => ({
      type: "resource_link",
      uri,
    }));
    const { content } = await shown({ tool: () => links });
    expect(content).toMatch(
      /^\[File a.png at file:\S+ is not shown: it is outside.*\n\[File b.png at \S+ is not shown/,
    );
  });
});

test("the exported functions give a vendor's own forms", async () => {
  const link = await createMediaResult(PNG, "a.png");
  const openai = { type: "image_url", image_url: { url: `data:image/png;base64,${IMAGE.data}`, detail: "high" } };
  expect(formatForOpenai(IMAGE.data, "image/png")).toEqual(openai);
  expect(await resolveMediaInputs([link.uri, { data: PNG, mimeType: "image/png" }])).toEqual([openai, openai]);
  expect(await resolveResourceLinks(JSON.stringify(link), "openai")).toEqual([openai]);
  expect(await resolveResourceLinks({ content: [{ type: "text", text: "Hi" }, link] }, "claude")).toEqual([
    { type: "text", text: "Hi" },
    { type: "image", source: { type: "base64", media_type: "image/png", data: IMAGE.data } },
  ]);
  expect(await resolveResourceLinks(mesh.content(REPORT), "gemini")).toEqual([
    { type: "text", text: expect.stringContaining("is not shown") },
  ]);
  expect(await resolveResourceLinks({ id: 2n ** 64n }, "openai")).toEqual([
    { type: "text", text: '{"id":18446744073709551616}' },
  ]);
});
