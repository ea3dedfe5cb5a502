// The three kinds of MCP client, as bare as they can be, so that it is the server that gets measured.
import { Pool } from "undici";

const HEADERS = { "content-type": "application/json", accept: "application/json, text/event-stream" };
const CLIENT_INFO = { name: "bench", version: "1.0.0" };

function post(pool, headers, message) {
  return new Promise((resolve, reject) => {
    const response = { headers: {}, text: "" };
    pool.dispatch(
      { method: "POST", path: "/mcp", headers, body: JSON.stringify(message), reset: false },
      {
        onRequestStart() {},
        onResponseStart: (_controller, _status, received) => Object.assign(response, { headers: received }),
        onResponseData: (_controller, chunk) => Object.assign(response, { text: response.text + chunk }),
        onResponseEnd: () => resolve(response),
        onResponseError: (_controller, error) => reject(error),
      },
    );
  });
}

/** Each kind prepares a client, and gives the headers and the `_meta` of its calls. */
const KINDS = {
  stateless: () => ({ headers: HEADERS }),

  async session(pool) {
    const protocolVersion = "2025-11-25";
    // An agent gives a session only to a client that it could ask something.
    const params = { protocolVersion, capabilities: { elicitation: {} }, clientInfo: CLIENT_INFO };
    const answer = await post(pool, HEADERS, { jsonrpc: "2.0", id: 0, method: "initialize", params });
    const session = answer.headers["mcp-session-id"];
    if (!session) {
      throw new Error(`The server gave no session: ${answer.text}`);
    }
    const headers = { ...HEADERS, "mcp-session-id": session, "mcp-protocol-version": protocolVersion };
    await post(pool, headers, { jsonrpc: "2.0", method: "notifications/initialized" });
    return { headers };
  },

  modern: (_pool, tool) => ({
    headers: { ...HEADERS, "mcp-protocol-version": "2026-07-28", "mcp-method": "tools/call", "mcp-name": tool },
    _meta: {
      "io.modelcontextprotocol/protocolVersion": "2026-07-28",
      "io.modelcontextprotocol/clientInfo": CLIENT_INFO,
      "io.modelcontextprotocol/clientCapabilities": { elicitation: {} },
    },
  }),
};

/** Connects to a server whose `tool` adds two numbers. */
export async function connectAdder(origin, tool, kind) {
  const pool = new Pool(origin);
  const { headers, _meta } = await KINDS[kind](pool, tool);
  let lastId = 0;
  return {
    close: () => pool.destroy(),
    async add(a, b) {
      const params = { name: tool, arguments: { a, b }, _meta };
      const { text } = await post(pool, headers, { jsonrpc: "2.0", id: ++lastId, method: "tools/call", params });
      // The body is JSON, or an event stream whose only JSON is the answer.
      const { result } = JSON.parse(text.slice(text.indexOf("{")));
      if (result?.content[0].text !== String(a + b)) {
        throw new Error(`${a} + ${b} came back as ${text}`);
      }
    },
  };
}
