// OpenAI's chat API, and the servers that imitate it. The model's name says which of them answers.
import { writeJson } from "../../../src/protocol/exact-json.js";
import { FOUR_IMAGES, fileAt, fileOf, sse } from "./common.js";
import { UNSIGNED } from "./gemini.js";

const callersIn = ({ messages }) => messages.filter(({ tool_calls }) => tool_calls);
const signatureOf = (call) => call.extra_content?.google?.thought_signature;
const REASONING_FIELDS = ["reasoning_content", "reasoning", "reasoning_details", "thinking_blocks"];

const partsIn = ({ messages }) => messages.flatMap(({ content }) => (Array.isArray(content) ? content : []));

/** The fields in which each server gives reasoning. */
function reasoningOf(model, thinking, sign) {
  if (!thinking || /^(gpt|gemini)/.test(model)) {
    return {};
  }
  if (model.includes("/")) {
    const detail = { type: "reasoning.text", index: 0, text: thinking, signature: sign(thinking) };
    return { reasoning: thinking, reasoning_details: [detail] };
  }
  if (model.startsWith("claude")) {
    return {
      reasoning_content: thinking,
      thinking_blocks: [{ type: "thinking", thinking, signature: sign(thinking) }],
    };
  }
  return model.startsWith("deepseek") ? { reasoning_content: thinking } : { reasoning: thinking };
}

export const chat = {
  path: /\/chat\/completions$/,
  keyIn: (headers) => headers.authorization?.slice(7),
  rules: {
    // docs/03-openai.mdx in @ai-sdk/openai 3.0.141: GPT-6 calls tools through the Responses API.
    "This model takes tools only through /v1/responses": ({ body }) =>
      /^gpt-6/.test(body.model) && body.tools?.length > 0,
    // resources/evals/runs/runs.d.ts in openai 6.49.0, on the tools of a chat completion.
    "At most 128 tools": ({ body }) => /^gpt/.test(body.model) && body.tools?.length > 128,
    // api-docs.deepseek.com/guides/thinking_mode, on tool calls.
    "The reasoning_content in the thinking mode must be passed back to the API": ({ body, isOwn }) =>
      body.model.startsWith("deepseek") &&
      callersIn(body).some(
        ({ reasoning_content: text, tool_calls }) => !(isOwn(tool_calls[0].id) ? text?.trim() : text),
      ),
    // As in gemini.ts. @ai-sdk/openai-compatible 2.0.92 has the field's place in this API.
    "Function call is missing a thought_signature in functionCall parts": ({ body, sign, isOwn }) =>
      /^gemini-3/.test(body.model) &&
      callersIn(body).some(
        ({ tool_calls: [call] }) => signatureOf(call) !== (isOwn(call.id) ? sign("call") : UNSIGNED),
      ),
    // Claude's rule, as in anthropic.ts, for its thinking as OpenRouter relays it.
    "Invalid `signature` in `thinking` block": ({ body, sign, isOwn }) =>
      /\/claude/.test(body.model) &&
      callersIn(body).some(
        ({ tool_calls, reasoning_details: [detail] = [] }) =>
          isOwn(tool_calls[0].id) && detail?.signature !== sign(detail?.text),
      ),
    // The same, as LiteLLM relays it.
    "The thinking blocks of a tool call must be passed back": ({ body, sign, isOwn }) =>
      /^claude/.test(body.model) &&
      callersIn(body).some(
        ({ tool_calls, thinking_blocks: [block] = [] }) =>
          isOwn(tool_calls[0].id) && block?.signature !== sign(block?.thinking),
      ),
    // ChatCompletionAssistantMessageParam in openai 6.49.0 has none of these fields.
    "Unknown parameter in a message": ({ body }) =>
      /^gpt/.test(body.model) && body.messages.some((message) => REASONING_FIELDS.some((name) => name in message)),
    // ChatCompletionToolMessageParam.content in openai 6.49.0 has only text.
    "A tool message takes no files": ({ body }) =>
      body.messages.some(
        ({ role, content }) => role === "tool" && Array.isArray(content) && content.some(({ type }) => type !== "text"),
      ),
    // The API's own error, as many projects quote it.
    "An assistant message with 'tool_calls' must be followed by tool messages": ({ body: { messages } }) =>
      messages.some(({ tool_calls = [] }, at) => tool_calls.some((_, n) => messages[at + n + 1]?.role !== "tool")),
    // ChatCompletionContentPart in openai 6.49.0.
    "Unknown type of a part": ({ body }) =>
      partsIn(body).some(({ type }) => !/^(text|image_url|input_audio|file)$/.test(type)),
    // As in responses.ts.
    "You uploaded an unsupported image": ({ body }) =>
      /^gpt/.test(body.model) &&
      partsIn(body).some(
        ({ image_url: image }) => image?.url.startsWith("data:") && !FOUR_IMAGES.test(fileAt(image.url).mimeType),
      ),
  },
  filesIn: (body) =>
    partsIn(body).flatMap(({ image_url, file, input_audio: audio }) => {
      const url = image_url?.url ?? file?.file_data;
      return url ? [fileAt(url, false)] : audio ? [fileOf(`audio/${audio.format}`, audio.data, false)] : [];
    }),
  resultsIn: ({ messages }) => messages.filter(({ role }) => role === "tool").map(({ content }) => content),
  toolsIn: ({ tools = [] }) => tools.map((tool) => [tool.function.name, tool.function.parameters]),

  answer({ thinking, text, call, end }, { body: { model, stream }, sign }) {
    const extra_content = model.startsWith("gemini") ? { google: { thought_signature: sign("call") } } : undefined;
    const called = call && { name: call.name, arguments: writeJson(call.args) };
    const tool_calls = call && [{ index: 0, id: call.id, type: "function", function: called, extra_content }];
    const field = end === "refusal" ? "refusal" : "content";
    const finish_reason = { stop: "stop", refusal: "stop", call: "tool_calls", length: "length" }[end] ?? "abort";
    const details = { prompt_tokens_details: { cached_tokens: 4 }, completion_tokens_details: { reasoning_tokens: 2 } };
    const usage = { prompt_tokens: 10, completion_tokens: 5, ...details };
    const reasoning = reasoningOf(model, thinking, sign);
    if (!stream) {
      const message = { role: "assistant", [field]: text, tool_calls, ...reasoning };
      return { model, usage, choices: [{ index: 0, message, finish_reason }] };
    }
    const [detail] = reasoning.reasoning_details ?? [];
    const [block] = reasoning.thinking_blocks ?? [];
    const deltas = [
      ...[...(thinking ?? "")].map((letter) => reasoningOf(model, letter, () => undefined)),
      block && { thinking_blocks: [{ ...block, thinking: "" }] },
      detail && { reasoning_details: [{ ...detail, text: "" }] },
      ...[...(text ?? "")].map((letter) => ({ [field]: letter })),
      call && { tool_calls },
    ].filter(Boolean);
    const chunks = deltas.map((delta) => ({ choices: [{ index: 0, delta }] }));
    return sse([...chunks, { usage, choices: [{ index: 0, delta: {}, finish_reason }] }]);
  },
};
