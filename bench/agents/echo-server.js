// The least that a server can do with the same request: no routing, validation or context.
import { createServer } from "node:http";

createServer((request, response) => {
  const chunks = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", () => {
    const { id, params } = JSON.parse(Buffer.concat(chunks).toString() || '{"params":{"arguments":{}}}');
    const text = String(params.arguments.a + params.arguments.b);
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ jsonrpc: "2.0", id, result: { content: [{ type: "text", text }] } }));
  });
}).listen(Number(process.argv[2]), "127.0.0.1");
