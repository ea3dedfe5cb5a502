// Answers of servers outside the mesh. Each server here is a stand-in on loopback.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http2";
import { join } from "node:path";
import fc from "fast-check";
import Pbf from "pbf";
import { expect, it, onTestFinished } from "vitest";
import { openVendor } from "../../src/runtime/llm/vendors/vendor.js";
import { createLogger } from "../../src/system/log.js";
import { createAuthority } from "../../src/tls/authority.js";
import { SpireSource } from "../../src/tls/sources/spire.js";
import { vaultSource } from "../../src/tls/sources/vault.js";
import { httpServer, tempFolder } from "../support/basics.js";
import { leaf } from "../support/tls.js";
import { DEFECT, damagedBody, damagedText, forAllAsync } from "./inputs.js";

const authority = createAuthority();
const { cert, key } = leaf(authority, "shop");

function expectRefusal(error, code) {
  expect(error.code, error.stack).toBe(code);
  expect(error.message).not.toMatch(DEFECT);
}

it("takes credentials from any answer of Vault's, or says why not", async () => {
  const issued = { data: { certificate: cert, private_key: key, issuing_ca: "ca", ca_chain: ["ca"] } };
  let answer = JSON.stringify(issued);
  const { url } = await httpServer((_request, response) => response.end(answer));
  const source = vaultSource({ address: url, pkiPath: "pki/issue/a" }, { name: "shop", hosts: [] }, "a", {});
  onTestFinished(source.close);
  expect((await source.fetch()).key).toBe(key);
  await forAllAsync(damagedBody(issued, { errors: ["sealed"] }), (next) => {
    answer = next;
    return source.fetch().then(
      (credentials) => expect(Object.values(credentials).map((each) => typeof each)).toEqual(Array(3).fill("string")),
      (error) => expectRefusal(error, "NO_CERTIFICATE"),
    );
  });
});

it("takes credentials from any message of SPIRE's, or says why not", async () => {
  const encode = (...fields) => {
    const writer = new Pbf();
    for (const [index, bytes] of fields.entries()) {
      writer.writeBytesField(index + 1, bytes);
    }
    return Buffer.from(writer.finish());
  };
  const der = [new X509Certificate(cert).raw, createPrivateKey(key).export({ type: "pkcs8", format: "der" })];
  const sound = encode(encode(Buffer.from("spiffe://a/shop"), ...der, authority.certificate.raw));
  let message = sound;
  const server = createServer().on("stream", (stream) => {
    const prefix = Buffer.alloc(5);
    prefix.writeUInt32BE(message.length, 1);
    stream.on("error", () => {}).end(Buffer.concat([prefix, message]));
  });
  const socket = join(tempFolder(), "agent.sock");
  await once(server.listen(socket), "listening");
  onTestFinished(() => void server.close());
  const fetch = (source = new SpireSource(socket, "shop")) => source.fetch().finally(() => source.close());
  expect((await fetch()).key).toContain("PRIVATE KEY");

  const damaged = damagedText(sound.toString("latin1")).map((text) => Buffer.from(text, "latin1"));
  await forAllAsync(fc.oneof(damaged, fc.uint8Array()), (next) => {
    message = next;
    return fetch().then(
      ({ cert }) => expect(cert).toContain("BEGIN CERTIFICATE"),
      (error) => expectRefusal(error, "NO_CERTIFICATE"),
    );
  });
});

const toolCall = { index: 0, id: "1", type: "function", function: { name: "f", arguments: "{}" } };
const said = { role: "assistant", content: "Hi", tool_calls: [toolCall] };
const ANSWERS = {
  "openai/gpt-4o": {
    choices: [{ index: 0, message: said, delta: said, finish_reason: "stop" }],
    usage: { prompt_tokens: 1, completion_tokens: 1 },
  },
  "anthropic/claude-sonnet-4-5": {
    type: "message",
    content: [
      { type: "text", text: "Hi" },
      { type: "tool_use", id: "1", name: "f", input: {} },
    ],
    stop_reason: "end_turn",
    usage: { input_tokens: 1, output_tokens: 1 },
  },
  "gemini/gemini-2.5-flash": {
    candidates: [
      { content: { parts: [{ text: "Hi" }, { functionCall: { name: "f", args: {} } }] }, finishReason: "STOP" },
    ],
    usageMetadata: { promptTokenCount: 1, candidatesTokenCount: 1 },
  },
};

it.each(Object.entries(ANSWERS))("makes a reply or a vendor's error of any answer of %s", async (model, sample) => {
  let [body, status, streaming] = [JSON.stringify(sample), 200, false];
  const { url } = await httpServer((_request, response) => {
    response.writeHead(status, { "content-type": streaming ? "text/event-stream" : "application/json" });
    response.end(streaming ? `data: ${body}\n\n` : body);
  });
  const vendor = await openVendor({ model, baseUrl: url, apiKey: "sk-test" }, {}, createLogger("error"));
  const ask = async () => {
    const turn = vendor({ messages: [{ role: "user", content: "Hello" }], tools: [], params: {}, streaming });
    for (;;) {
      const { done, value } = await turn.next();
      if (done) {
        return value;
      }
    }
  };
  expect(await ask()).toMatchObject({ content: "Hi", tool_calls: [{ function: { name: "f" } }] });

  const answers = damagedBody(sample, { type: "error", error: { message: "No", type: "api_error" } });
  await forAllAsync(fc.tuple(answers, fc.constantFrom(200, 200, 400), fc.boolean()), (next) => {
    [body, status, streaming] = next;
    return ask().then(
      (reply) => expect([typeof reply.content, typeof reply._mesh_usage.prompt_tokens]).toEqual(["string", "number"]),
      (error) => expect(error.name, error.stack).toMatch(/^(Vendor|IncompleteAnswer|ModelRefusal)Error$/),
    );
  });
});
