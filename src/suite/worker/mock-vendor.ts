import type { ChatCompletionRequest, FixtureResponse } from "@copilotkit/aimock";
import { isObject, tryParseJson } from "../../protocol/json.js";
import type { MockReply } from "../plan.js";

const KEY = "mock";
const OPENAI_LIKE = ["OPENAI", "OPENROUTER", "OLLAMA", "HOSTED_VLLM", "LITELLM_PROXY"];
const KEYED = [...OPENAI_LIKE, "ANTHROPIC", "GOOGLE", "GEMINI", "GOOGLE_GENERATIVE_AI", "GOOGLE_VERTEX"];
const USAGE = {
  prompt_tokens: 10,
  input_tokens: 10,
  promptTokenCount: 10,
  completion_tokens: 5,
  output_tokens: 5,
  candidatesTokenCount: 5,
};

/**
 * Serves the APIs of the vendors on loopback for as long as this process lives, and answers from a script.
 * Resolves to the variables that send each vendor's clients there, with a key that is good for nothing else.
 */
export async function startMockVendor(replies: MockReply[]): Promise<Record<string, string>> {
  const { LLMock } = await import("@copilotkit/aimock");
  const mock = new LLMock({ host: "127.0.0.1", port: 0, logLevel: "silent", journalMaxEntries: 1 });
  mock.addFixture({ match: { predicate: () => true }, response: (request) => answer(replies, request) });
  const url = await mock.start();
  const addresses = [
    ...OPENAI_LIKE.flatMap((name) => [`${name}_BASE_URL`, `${name}_API_BASE`]).map((name) => [name, `${url}/v1`]),
    ...["MOCK_LLM_URL", "ANTHROPIC_BASE_URL", "ANTHROPIC_API_BASE", "GOOGLE_GEMINI_BASE_URL"].map((name) => [
      name,
      url,
    ]),
    ["AZURE_OPENAI_ENDPOINT", `${url}/v1`],
    ["AWS_ENDPOINT_URL_BEDROCK_RUNTIME", url],
    ["GEMINI_API_BASE", `${url}/v1beta`],
    ["GOOGLE_VERTEX_BASE_URL", `${url}/v1/projects/mock/locations/mock/publishers/google`],
  ];
  const keys = [...KEYED.map((name) => `${name}_API_KEY`), "AZURE_OPENAI_API_KEY", "AWS_BEARER_TOKEN_BEDROCK"];
  return Object.fromEntries([...addresses, ...keys.map((name) => [name, KEY])]);
}

function answer(replies: MockReply[], { messages, model }: ChatCompletionRequest): FixtureResponse {
  const said = (role: string, among = messages): string[] =>
    among
      .filter((message) => message.role === role)
      .map(({ content }) =>
        Array.isArray(content) ? content.map((part) => part.text ?? "").join("") : (content ?? ""),
      );
  const user = said("user").at(-1) ?? "";
  const results = said("tool", messages.slice(messages.findLastIndex(({ role }) => role === "user"))).map(unwrap);
  const holds = (text: string, part = ""): boolean => text.toLowerCase().includes(part.toLowerCase());
  const reply = replies.find(
    ({ when }) =>
      holds(user, when.user) &&
      holds(said("system").join("\n"), when.system) &&
      holds(model, when.model) &&
      (when.toolResult ?? results.length > 0) === results.length > 0,
  );

  if (reply?.status) {
    return { status: reply.status, error: { message: "A scripted failure.", type: "api_error" } };
  }
  if (reply?.call) {
    return { toolCalls: [{ name: reply.call.tool, arguments: JSON.stringify(reply.call.args) }], usage: USAGE };
  }
  const echo = `Mock reply to: ${results.length > 0 ? results.join("\n") : user}`;
  const content = reply?.say?.replace(/\$\{(user|tool_result)\}/g, (_, name) =>
    name === "user" ? user : results.join("\n"),
  );
  return { content: content ?? echo, usage: USAGE };
}

/** Google's clients put a tool's result in an object, which a script should not have to know. */
function unwrap(result: string): string {
  const value = tryParseJson(result);
  const wrapped = isObject(value) && Object.keys(value).join() === "name,content";
  return wrapped && typeof value.content === "string" ? value.content : result;
}
