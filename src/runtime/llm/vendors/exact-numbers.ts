// Anthropic, Gemini and Bedrock have a tool call's arguments as JSON and not as text, and their clients would round a
// long number in them. It passes through a client as a marked string instead, which `restoreNumbers` undoes.
import { ReadableStream } from "node:stream/web";
import { restoreNumbers } from "../../../protocol/exact-json.js";
import { markNumbers } from "../../marked-numbers.js";

const markArguments = (json: string): string => markNumbers(json, ["input", "args"]);

/** A `fetch` that writes the marked numbers of a request as numbers. */
export function withExactRequests(send: typeof fetch): typeof fetch {
  return (url, init) => send(url, typeof init?.body === "string" ? { ...init, body: restoreNumbers(init.body) } : init);
}

/** A `fetch` that marks the long numbers in the tool calls of an answer. */
export function withExactAnswers(send: typeof fetch): typeof fetch {
  return async (url, init) => {
    const response = await send(url, init);
    // Bedrock's stream is binary, and has the arguments as text.
    if (!response.ok || !response.body || String(url).endsWith("/converse-stream")) {
      return response;
    }
    if (response.headers.get("content-type")?.includes("json")) {
      return new Response(markArguments(await response.text()), response);
    }
    return new Response(ReadableStream.from(markLines(response.body)), response);
  };
}

async function* markLines(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const decoder = new TextDecoder();
  const marked = (lines: string): Buffer => Buffer.from(lines.replace(/(?<=^|^data: ?)\{[^\r\n]*/gm, markArguments));
  let unfinished = "";
  for await (const chunk of body) {
    const text = decoder.decode(chunk, { stream: true });
    const end = text.lastIndexOf("\n") + 1;
    if (end > 0) {
      yield marked(unfinished + text.slice(0, end));
      unfinished = "";
    }
    unfinished += text.slice(end);
  }
  yield marked(unfinished + decoder.decode());
}
