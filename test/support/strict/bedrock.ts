// Bedrock's Converse API. "SDK" is dist-types/models/models_0.d.ts in @aws-sdk/client-bedrock-runtime 3.1197.0.

import { crc32 } from "node:zlib";
import { writeJson } from "../../../src/protocol/exact-json.js";
import { CLAUDE_RULES } from "./anthropic.js";
import { fileOf, Streamed, textIn } from "./common.js";

const blocksIn = ({ messages }) => messages.flatMap(({ content }) => content);
const specsIn = ({ toolConfig }) => (toolConfig?.tools ?? []).map(({ toolSpec }) => toolSpec);

const inResults = (body) => blocksIn(body).flatMap(({ toolResult }) => toolResult?.content ?? []);
const allOf = (body, kind) => [...blocksIn(body), ...inResults(body)].flatMap((block) => block[kind] ?? []);
const sizeOf = ({ source }) => Buffer.byteLength(source.bytes, "base64");

function asClaudeBlock({ reasoningContent, toolUse, toolResult }) {
  const { reasoningText, redactedContent } = reasoningContent ?? {};
  if (reasoningText) {
    return { type: "thinking", thinking: reasoningText.text, signature: reasoningText.signature };
  }
  if (redactedContent) {
    return { type: "redacted_thinking", data: redactedContent };
  }
  return toolUse ? { type: "tool_use", id: toolUse.toolUseId } : { type: toolResult ? "tool_result" : "text" };
}

/** Bedrock hands a request on to the model, which has the last word. */
function asClaudeRequest(request) {
  const { messages, inferenceConfig: { maxTokens, temperature, topP } = {} } = request.body;
  const body = {
    ...request.body.additionalModelRequestFields,
    ...{ model: request.path, max_tokens: maxTokens, temperature, top_p: topP },
    messages: messages.map(({ role, content }) => ({ role, content: content.map(asClaudeBlock) })),
    tools: specsIn(request.body).map(({ inputSchema }) => ({ input_schema: inputSchema.json })),
  };
  return { ...request, body };
}

export const bedrock = {
  path: /\/model\/[^/]+\/converse(-stream)?$/,
  keyIn: ({ authorization }) => /^(?:Bearer |AWS4-HMAC-SHA256 Credential=)([^/]+)/.exec(authorization)?.[1],
  rules: {
    // SDK, ReasoningTextBlock.signature: the text and its signature go back unmodified. The others are Claude's.
    ...Object.fromEntries(
      Object.entries(CLAUDE_RULES).map(([error, breaks]) => [error, (request) => breaks(asClaudeRequest(request))]),
    ),
    // bedrock-chat-language-model.ts in @ai-sdk/amazon-bedrock 4.0.186, the warning `toolContent`.
    "toolConfig must be defined when using toolUse and toolResult": ({ body }) =>
      !body.toolConfig && blocksIn(body).some(({ toolUse }) => toolUse),
    // Message.content in the Converse API's reference, for this rule and the next two.
    "At most 20 images, of 3.75 MB each": ({ body }) =>
      allOf(body, "image").length > 20 || allOf(body, "image").some((image) => sizeOf(image) > 3_750_000),
    "At most five documents, of 4.5 MB each": ({ body }) =>
      allOf(body, "document").length > 5 || allOf(body, "document").some((document) => sizeOf(document) > 4_500_000),
    "A document needs a text block beside it": ({ body }) =>
      body.messages.some(({ content }) => content.some((block) => block.document) && !content.some(({ text }) => text)),
    // DocumentBlock.name in the same reference.
    "A document's name may have only letters, digits, single spaces, hyphens, parentheses and brackets": ({ body }) =>
      allOf(body, "document").some(({ name }) => /[^a-z\d ()[\]-]| {2}/i.test(name)),
    // ToolResultContentBlock.image in the same reference.
    "Only Nova and Claude take an image in a tool's result": ({ body, path }) =>
      !/claude|nova/.test(path) && inResults(body).some(({ image }) => image),
  },
  filesIn: (body) =>
    [blocksIn(body), inResults(body)].flatMap((blocks, inResult) =>
      blocks
        .flatMap(({ image, document }) => image ?? document ?? [])
        .map(({ format, source }) =>
          fileOf(`${format === "pdf" ? "application" : "image"}/${format}`, source.bytes, inResult === 1),
        ),
    ),
  resultsIn: (body) => blocksIn(body).flatMap(({ toolResult }) => (toolResult ? [textIn(toolResult.content)] : [])),
  toolsIn: (body) => specsIn(body).map(({ name, inputSchema }) => [name, inputSchema.json]),

  answer({ thinking, text, call, end }, { path, sign }) {
    const toolUse = call && { toolUseId: call.id, name: call.name };
    const endings = { stop: "end_turn", call: "tool_use", length: "max_tokens", refusal: "guardrail_intervened" };
    const stopReason = endings[end] ?? "malformed_model_output";
    const usage = { inputTokens: 6, cacheReadInputTokens: 4, outputTokens: 5, totalTokens: 15 };
    const redacted = { reasoningContent: { redactedContent: sign("redacted") } };
    if (!path.endsWith("-stream")) {
      const content = [
        thinking && { reasoningContent: { reasoningText: { text: thinking, signature: sign(thinking) } } },
        thinking && redacted,
        text && { text },
        call && { toolUse: { ...toolUse, input: call.args } },
      ];
      return { output: { message: { role: "assistant", content: content.filter(Boolean) } }, stopReason, usage };
    }
    const blocks = [
      thinking && [{ reasoningContent: { text: thinking } }, { reasoningContent: { signature: sign(thinking) } }],
      thinking && [redacted],
      text && [...text].map((text) => ({ text })),
      call && [{ toolUse: { input: writeJson(call.args) } }],
    ].filter(Boolean);
    const frames = blocks.flatMap((deltas, contentBlockIndex) => [
      ...(deltas[0].toolUse ? [frame("contentBlockStart", { contentBlockIndex, start: { toolUse } })] : []),
      ...deltas.map((delta) => frame("contentBlockDelta", { contentBlockIndex, delta })),
      frame("contentBlockStop", { contentBlockIndex }),
    ]);
    frames.push(frame("messageStop", { stopReason }), frame("metadata", { usage }));
    return new Streamed("application/vnd.amazon.eventstream", Buffer.concat(frames));
  },
};

/** One message of AWS's event stream: two lengths, their checksum, the headers, the payload, and a checksum of all. */
function frame(event, payload) {
  const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");
  const header = (name, text) =>
    Buffer.from([name.length, ...Buffer.from(name), 7, 0, text.length, ...Buffer.from(text)]);
  const headers = Buffer.concat([header(":message-type", "event"), header(":event-type", event)]);
  const body = Buffer.from(JSON.stringify(payload));
  const lengths = Buffer.concat([uint32(16 + headers.length + body.length), uint32(headers.length)]);
  const message = Buffer.concat([lengths, uint32(crc32(lengths)), headers, body]);
  return Buffer.concat([message, uint32(crc32(message))]);
}
