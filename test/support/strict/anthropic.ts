// Anthropic's Messages API. "SDK" is resources/messages/messages.d.ts in @anthropic-ai/sdk 1.25.0.
import { writeJson } from "../../../src/protocol/exact-json.js";
import { FOUR_IMAGES, fileOf, sse, stepsIn, textIn } from "./common.js";

const blocksIn = ({ content }) => (typeof content === "string" ? [{ type: "text", text: content }] : content);
const allBlocks = (body) => body.messages.flatMap(blocksIn);
const isThinking = (block) => /thinking/.test(block?.type);
const isResults = (message) => blocksIn(message).some(({ type }) => type === "tool_result");

const inResults = (body) =>
  allBlocks(body)
    .filter(({ type }) => type === "tool_result")
    .flatMap(blocksIn);
const sourcesOf = (body, wanted) =>
  [...allBlocks(body), ...inResults(body)]
    .filter(({ type, source }) => type === wanted && source.type === "base64")
    .map(({ source }) => source);
const FIRST_BYTES = { "image/png": "iVBOR", "image/jpeg": "/9j/", "image/gif": "R0lGOD", "image/webp": "UklGR" };

const FILE_RULES = {
  // SDK, Base64ImageSource.media_type.
  "An image must be image/jpeg, image/png, image/gif or image/webp": ({ body }) =>
    sourcesOf(body, "image").some(({ media_type }) => !FOUR_IMAGES.test(media_type)),
  // SDK, Base64PDFSource.media_type.
  "A document in base64 must be application/pdf": ({ body }) =>
    sourcesOf(body, "document").some(({ media_type }) => media_type !== "application/pdf"),
  // The API's own error, as many projects quote it. Its limit is 5242880.
  "image exceeds 5 MB maximum": ({ body }) => sourcesOf(body, "image").some(({ data }) => data.length > 5_242_880),
  // Likewise.
  "Image does not match the provided media type": ({ body }) =>
    sourcesOf(body, "image").some(({ media_type, data }) => !data.startsWith(FIRST_BYTES[media_type])),
};

/** The rules of Claude itself, on a request in this API's form. Bedrock's stand-in uses them too. */
export const CLAUDE_RULES = {
  // SDK, ThinkingBlockParam.signature: blocks go back unmodified, and are verified.
  "Invalid `signature` in `thinking` block": ({ body, sign }) =>
    allBlocks(body).some((block) => block.type === "thinking" && block.signature !== sign(block.thinking)),
  // SDK, RedactedThinkingBlock.data: it goes back unchanged.
  "Invalid `data` in `redacted_thinking` block": ({ body, sign }) =>
    allBlocks(body).some((block) => block.type === "redacted_thinking" && block.data !== sign("redacted")),
  // SDK, ThinkingBlock.signature: handing the blocks back, in their order, is required with tools.
  "The thinking blocks of a tool call must be passed back": ({ body, isOwn }) =>
    body.messages
      .map(blocksIn)
      .filter((blocks) => blocks.some(({ type, id }) => type === "tool_use" && isOwn(id)))
      .some(([first, second]) => first.type !== "thinking" || second.type !== "redacted_thinking"),
  // The API's own error, as many projects quote it. It applies to thinking with a budget.
  "When `thinking` is enabled, a final `assistant` message must start with a thinking block": ({ body }) => {
    const [opening] = stepsIn(body.messages, (message) => message.role === "user" && !isResults(message));
    return body.thinking?.type === "enabled" && opening !== undefined && !isThinking(blocksIn(opening)[0]);
  },
  // SDK, ThinkingConfigEnabled.budget_tokens.
  "budget_tokens must be at least 1024 and less than max_tokens": ({ body: { thinking, max_tokens } }) =>
    thinking?.type === "enabled" && !(thinking.budget_tokens >= 1024 && thinking.budget_tokens < max_tokens),
  // getModelCapabilities in @ai-sdk/anthropic 3.0.140: rejectsBudgetThinking and rejectsThinkingDisabled.
  "This model takes only adaptive thinking": ({ body: { model, thinking } }) =>
    /claude-sonnet-5-/.test(model) && thinking !== undefined && thinking.type !== "adaptive",
  // The same table: rejectsSamplingParameters.
  "This model takes no sampling parameters": ({ body }) =>
    /claude-\w+-5/.test(body.model) && (body.temperature ?? body.top_p ?? body.top_k) !== undefined,
  // SDK, OutputConfig.effort.
  "Unknown effort": ({ body }) => !/^(low|medium|high|xhigh|max)$/.test(body.output_config?.effort ?? "low"),
  // The API's own error, as many projects quote it. The SDK does not state the rule.
  "Property keys should match pattern '^[a-zA-Z0-9_.-]{1,64}$'": ({ body: { tools = [] } }) =>
    tools.flatMap((tool) => Object.keys(tool.input_schema.properties ?? {})).some((key) => !/^[\w.-]{1,64}$/.test(key)),
};

export const anthropic = {
  path: /\/v1\/messages$/,
  keyIn: (headers) => headers["x-api-key"],
  rules: { ...CLAUDE_RULES, ...FILE_RULES },
  filesIn: (body) =>
    [allBlocks(body), inResults(body)].flatMap((blocks, inResult) =>
      blocks.flatMap(({ source }) => (source?.data ? [fileOf(source.media_type, source.data, inResult === 1)] : [])),
    ),
  resultsIn: ({ messages }) =>
    messages.flatMap(blocksIn).flatMap((block) => (block.type === "tool_result" ? [textIn(block.content)] : [])),
  toolsIn: ({ tools = [] }) => tools.map(({ name, input_schema }) => [name, input_schema]),

  answer({ thinking, text, call, end }, { body, sign }) {
    const content = [
      thinking && { type: "thinking", thinking, signature: sign(thinking) },
      thinking && { type: "redacted_thinking", data: sign("redacted") },
      text && { type: "text", text },
      call && { type: "tool_use", id: call.id, name: call.name, input: call.args },
    ].filter(Boolean);
    const endings = { stop: "end_turn", call: "tool_use", length: "max_tokens", refusal: "refusal" };
    // SDK, StopReason.
    const stop_reason = endings[end] ?? "schema_enforcement_failed";
    const usage = { input_tokens: 6, cache_read_input_tokens: 4, output_tokens: 5 };
    const message = { id: "msg", type: "message", role: "assistant", model: body.model, content, stop_reason, usage };
    if (!body.stream) {
      return message;
    }
    return sse([
      { type: "message_start", message: { ...message, content: [], stop_reason: null } },
      ...content.flatMap((block, index) => [
        { type: "content_block_start", index, content_block: { ...block, ...EMPTIED[block.type] } },
        ...deltasOf(block).map((delta) => ({ type: "content_block_delta", index, delta })),
        { type: "content_block_stop", index },
      ]),
      { type: "message_delta", delta: { stop_reason }, usage: { output_tokens: 5 } },
      { type: "message_stop" },
    ]);
  },
};

const EMPTIED = { thinking: { thinking: "", signature: "" }, text: { text: "" }, tool_use: { input: {} } };

function deltasOf({ text, thinking, signature, input }) {
  return [
    ...[...(text ?? "")].map((text) => ({ type: "text_delta", text })),
    ...[...(thinking ?? "")].map((thinking) => ({ type: "thinking_delta", thinking })),
    signature && { type: "signature_delta", signature },
    input && { type: "input_json_delta", partial_json: writeJson(input) },
  ].filter(Boolean);
}
