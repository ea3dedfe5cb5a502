// OpenAI's Responses API, which Azure has under /openai/v1. "SDK" is resources/responses/responses.d.ts in openai 6.49.0.
import { writeJson } from "../../../src/protocol/exact-json.js";
import { FOUR_IMAGES, fileAt, sse, textIn } from "./common.js";

const itemsOf = (body, wanted) => body.input.filter(({ type }) => type === wanted);
const partsIn = (body, field) => body.input.flatMap((item) => (Array.isArray(item[field]) ? item[field] : []));
const allParts = (body) => [...partsIn(body, "content"), ...partsIn(body, "output")];

export const responses = {
  path: /\/v1\/responses$/,
  // azure.js in the same package sends `api-key`.
  keyIn: (headers, path) => (path.includes("/openai/v1/") ? headers["api-key"] : headers.authorization?.slice(7)),
  rules: {
    // SDK, ResponseReasoningItem: it is to be included in the input of later turns.
    "A function_call was provided without its required reasoning item": ({ body: { input }, isOwn }) =>
      input.some(({ type, call_id }, at) => {
        const before = input.slice(0, at).findLast(({ role }) => role !== "assistant");
        return type === "function_call" && isOwn(call_id) && before.type !== "reasoning";
      }),
    // SDK, ResponseIncludable: without storage, reasoning can be used again only through its encrypted content.
    "The encrypted content could not be verified": ({ body, sign }) =>
      itemsOf(body, "reasoning").some((item) => item.encrypted_content !== sign("reasoning")),
    // The same.
    "Items are not persisted when store is false": ({ body }) =>
      body.store === false && itemsOf(body, "item_reference").length > 0,
    // SDK, EasyInputMessage.phase: it is to be sent again with each of the assistant's messages.
    "The phase of a message was dropped": ({ body }) =>
      body.input.some(({ content, phase }) => content?.[0]?.text === COMMENTARY && phase !== "commentary"),
    // openai-language-model-capabilities.ts in @ai-sdk/openai 3.0.141: supportsNonReasoningParameters.
    "Unsupported parameter: temperature or top_p": ({ body }) =>
      /^gpt-6/.test(body.model) && (body.temperature ?? body.top_p) !== undefined,
    // SDK, ResponseFunctionCallOutputItem: text, images and files, and no audio.
    "Unknown type of a part of a function's output": ({ body }) =>
      partsIn(body, "output").some(({ type }) => !/^input_(text|image|file)$/.test(type)),
    // The API's own error, as many projects quote it. It names png, jpeg, gif and webp.
    "You uploaded an unsupported image": ({ body }) =>
      allParts(body).some(({ image_url: url }) => url?.startsWith("data:") && !FOUR_IMAGES.test(fileAt(url).mimeType)),
  },
  filesIn: (body) =>
    ["content", "output"].flatMap((field) =>
      partsIn(body, field)
        .flatMap(({ image_url, file_data }) => image_url ?? file_data ?? [])
        .map((url) => fileAt(url, field === "output")),
    ),
  resultsIn: (body) => itemsOf(body, "function_call_output").map(({ output }) => textIn(output)),
  toolsIn: ({ tools = [] }) => tools.map(({ name, parameters }) => [name, parameters]),

  answer({ thinking, text, call, end }, { body, sign }) {
    const encrypted_content = body.include?.includes("reasoning.encrypted_content") ? sign("reasoning") : null;
    const message = (id, phase, text, refuses = false) => {
      const part = refuses ? { type: "refusal", refusal: text } : { type: "output_text", text, annotations: [] };
      return { type: "message", id, role: "assistant", phase, content: [part] };
    };
    const called = call && { call_id: call.id, name: call.name, arguments: writeJson(call.args) };
    const output = [
      thinking && { type: "reasoning", id: `rs_${body.input.length}`, encrypted_content, summary: [] },
      thinking && message("msg_1", "commentary", COMMENTARY),
      (text || end === "refusal") && message("msg_2", "final_answer", text ?? "", end === "refusal"),
      call && { type: "function_call", id: `fc_${call.id}`, status: "completed", ...called },
    ].filter(Boolean);
    const reason = { length: "max_output_tokens", abnormal: "interrupted" }[end];
    const details = { input_tokens_details: { cached_tokens: 4 }, output_tokens_details: { reasoning_tokens: 2 } };
    const usage = { input_tokens: 10, output_tokens: 5, ...details };
    const response = {
      id: "r",
      created_at: 1,
      model: body.model,
      output,
      usage,
      incomplete_details: reason && { reason },
    };
    if (!body.stream) {
      return response;
    }
    return sse([
      { type: "response.created", response },
      ...output.flatMap((item, output_index) => [
        { type: "response.output_item.added", output_index, item },
        ...(item.content ?? []).flatMap(({ type, text, refusal }) =>
          [...(text ?? refusal)].map((delta) => ({
            type: `response.${type}.delta`,
            item_id: item.id,
            output_index,
            delta,
          })),
        ),
        { type: "response.output_item.done", output_index, item },
      ]),
      { type: reason ? "response.incomplete" : "response.completed", response },
    ]);
  },
};

const COMMENTARY = "Let me see.";
