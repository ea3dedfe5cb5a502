import { httpServer } from "./basics.js";

const STREAM = { "content-type": "text/event-stream" };
const HANDSHAKE = {
  protocolVersion: "2025-06-18",
  capabilities: { tools: {}, resources: {} },
  serverInfo: { name: "scripted", version: "1" },
};

/** An MCP server with one tool, "t". `script` says how it answers, by method, and `counts` how often each was asked. */
export async function scriptedServer(script) {
  const counts = {};
  const usual = {
    initialize: ({ reply }) => reply(HANDSHAKE),
    ping: ({ reply }) => reply({}),
    "tools/list": ({ reply }) => reply({ tools: [{ name: "t", inputSchema: { type: "object" } }] }),
  };
  const server = await httpServer((request, response, body) => {
    const resumed = request.headers["last-event-id"];
    if (request.method !== "POST" && !resumed) {
      return response.writeHead(405).end();
    }
    const { id, method } = resumed ? { id: Number(resumed), method: "resume" } : JSON.parse(body);
    counts[method] = (counts[method] ?? 0) + 1;
    const answer = script[method] ?? usual[method] ?? (() => response.writeHead(202).end());
    answer({
      id,
      response,
      count: counts[method],
      reply: (result) =>
        response
          .writeHead(200, { "content-type": "application/json", "mcp-session-id": `session-${counts.initialize}` })
          .end(JSON.stringify({ jsonrpc: "2.0", id, result })),
      /** Ends a stream in such a way that the client resumes it, which the script sees as the method "resume". */
      interrupt: () => response.writeHead(200, STREAM).end(`id: ${id}\nretry: 1\ndata:\n\n`),
      stream: (result) =>
        response.writeHead(200, STREAM).end(`data: ${JSON.stringify({ jsonrpc: "2.0", id, result })}\n\n`),
      /** Begins a stream, and stops it with "end" or "destroy". */
      cutShort: (stop) =>
        response.writeHead(200, STREAM).write(': keepalive\n\ndata: {"jsonrpc":', () => response[stop]()),
    });
  });
  return { ...server, counts };
}
