import { LLMock } from "@copilotkit/aimock";
import { beforeEach, expect, vi } from "vitest";
import { afterwards, http, httpServer } from "./basics.js";
import { call } from "./mesh.js";
import { errorBody, referee } from "./strict/vendor.js";

// An agent that has served a call lingers as it stops, which would be most of each test's time.
beforeEach(() => void vi.stubEnv("MCP_MESH_SHUTDOWN_TIMEOUT", "10ms"));

/**
 * A mock of every vendor's API, on loopback. `answer` gets each request in OpenAI's shape, whichever API it came
 * through, and returns text or a response of aimock's. `sent` has the requests exactly as they arrived.
 * A request that breaks a rule of the vendor's fails the test.
 */
export async function mockVendor(answer = () => "Hello") {
  const mock = new LLMock({ host: "127.0.0.1", port: 0, chunkSize: 4 });
  const self = { url: "", answer, asked: [], sent: [] };
  const respond = async (request) => {
    self.asked.push(request);
    const given = await self.answer(request);
    const response = typeof given === "string" ? { content: given } : given;
    const tokens = { prompt_tokens: 10, completion_tokens: 3, input_tokens: 10, output_tokens: 3 };
    return response.error
      ? response
      : { usage: { ...tokens, promptTokenCount: 10, candidatesTokenCount: 3 }, ...response };
  };
  mock.addFixture({ match: { predicate: () => true }, response: respond });
  await mock.start();

  // aimock encrypts reasoning in a way of its own.
  const { judge } = referee(["The encrypted content could not be verified"]);
  const front = await httpServer(async ({ url, headers }, response, body) => {
    self.sent.push({ path: url, headers, body: JSON.parse(body) });
    const refusal = judge(url, JSON.parse(body));
    if (refusal) {
      return response.writeHead(400).end(JSON.stringify(errorBody(refusal)));
    }
    // aimock has Vertex only under a project, which an API key does without.
    const path = url.replace("/v1/publishers", "/v1/projects/p/locations/l/publishers");
    const reply = await http(mock.url + path, { body, headers: { "content-type": "application/json" } }).catch(
      () => {},
    );
    if (!reply) {
      return response.destroy();
    }
    const { "content-type": type, "retry-after": wait } = reply.headers;
    response.writeHead(reply.status, { "content-type": type, ...(wait && { "retry-after": wait }) }).end(reply.text);
  });
  afterwards(() => void mock.stop());
  return Object.assign(self, { url: front.url });
}

/** A response in which the model calls these tools, each given as `[name, args]`. */
export function calls(...list) {
  return { toolCalls: list.map(([name, args = {}]) => ({ name, arguments: JSON.stringify(args) })) };
}

export function failure(status, retryAfter = undefined, message = `failed with ${status}`) {
  return { error: { message, type: "api_error" }, status, retryAfter };
}

export const resultsIn = ({ messages }) => messages.filter(({ role }) => role === "tool").map(({ content }) => content);
export const systemIn = ({ messages }) => messages.find(({ role }) => ["system", "developer"].includes(role))?.content;
export const toolsIn = ({ tools = [] }) => tools.map((tool) => tool.function.name).sort();

/** Calls the tools first, and then answers with what they gave. */
export function callThenTell(...list) {
  return (request) => (resultsIn(request).length > 0 ? `Got ${resultsIn(request).join(" and ")}` : calls(...list));
}

export async function startProvider(net, name, vendor, options = {}) {
  const agent = net.create(name);
  agent.addLlmProvider({ model: "openai/gpt-4o", baseUrl: vendor.url, apiKey: "sk-test", tags: [name], ...options });
  await agent.start();
  return agent;
}

/** A consumer, and the `llm` that its tool is injected with for these arguments. */
export async function startConsumer(net, options = {}, args = {}) {
  let llm: unknown;
  const agent = net.create("consumer");
  const execute = ({ ask }, injected) => {
    llm = injected.llm;
    return ask && llm(ask);
  };
  agent.addLlmTool({ name: "ask", provider: { capability: "llm" }, execute, ...options });
  await agent.start();
  await call(agent, "ask", args);
  expect(llm).toBeTypeOf("function");
  return { agent, llm };
}

export async function collect(stream) {
  const chunks = [];
  for await (const chunk of stream) {
    chunks.push(chunk);
  }
  return chunks;
}
