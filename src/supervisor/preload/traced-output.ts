import { withTraceId } from "../../protocol/trace-tags.js";
import { currentCall } from "../../runtime/call.js";

/**
 * Tags the lines that are written during a traced call with its id. Wrapping the stream leaves `console` as it is for
 * debuggers, and also covers loggers such as pino and winston. Bytes pass untouched, since they may not be text.
 */
export function tagTracedOutput(stream: NodeJS.WritableStream): void {
  const write = stream.write;
  let midLine = false;
  stream.write = (chunk: unknown, ...rest: unknown[]): boolean => {
    let output = chunk;
    if (typeof chunk === "string" && chunk !== "") {
      const traceId = currentCall.getStore()?.traceId;
      output = traceId === undefined ? chunk : tagEndedLines(chunk, traceId, midLine);
      midLine = !chunk.endsWith("\n");
    }
    return Reflect.apply(write, stream, [output, ...rest]);
  };
}

function tagEndedLines(text: string, traceId: string, midLine: boolean): string {
  const firstEnd = text.indexOf("\n") + 1;
  const lastEnd = text.lastIndexOf("\n") + 1;
  // A line that an earlier write began may be JSON, which a tag after it would spoil.
  const mayEndJson = midLine && text.slice(0, firstEnd).trimEnd().endsWith("}");
  const start = mayEndJson ? firstEnd : 0;
  return text.slice(0, start) + withTraceId(text.slice(start, lastEnd), traceId) + text.slice(lastEnd);
}
