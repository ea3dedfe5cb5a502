// The multiplexed connection's wire format. A frame is one line of UTF-8: its type, the id of its call, a space, and its
// payload. Many frames then take one decoding and one write, and JSON has no line break to escape. A large message goes
// in fragments of raw bytes, which stay outside the JavaScript heap until they are all there.

export const MUX_PATH = "/mux";
export const MUX_PROTOCOL = "meshctl-mux/1";

/** The frames that carry a message of JSON. After fragments, the frame is empty and only gives their type. */
export const MESSAGE = {
  /** From the caller: `[tool, arguments, headers, _meta]`. */
  call: "C",
  /** The parameters of MCP's progress notification. */
  progress: "P",
  /** Any other notification that precedes the result, as `{ method, params }`. It uses up credit as progress does. */
  notification: "N",
  /** MCP's result of a `tools/call`. It ends the call. */
  result: "R",
  /** `{ status, error }`, as HTTP would have answered. It ends the call. */
  error: "E",
} as const;

export const CONTROL = {
  /** So many bytes follow this line. They are a part of the next message of its call. */
  fragment: "+",
  /** So many bytes of fragments have arrived, of whichever calls. */
  received: "A",
  /** The caller has room for so many more characters of this call's progress. */
  credit: "W",
  /** From either side: it has given the call up. */
  cancel: "X",
  /** The call has not run, and the provider wants it over HTTP. */
  useHttp: "H",
  ping: "I",
  pong: "O",
  /** The provider is closing. It lists the calls that may have run. Any other that has no answer has not. */
  goodbye: "B",
} as const;

type Values<Table> = Table[keyof Table];
export type MessageType = Values<typeof MESSAGE>;
export type FrameType = MessageType | Values<typeof CONTROL>;

/** A longer message goes in fragments. It is in UTF-16 code units, which are known without counting. */
export const MAX_PAYLOAD = 128 * 1024;
export const MAX_BYTES_PER_UNIT = 3;
export const FRAGMENT_BYTES = 256 * 1024;
/** How many large messages may be in parts at once. Each costs its receiver memory up to the size limit. */
export const MAX_IN_PARTS = 16;
/** How far a call's progress may run ahead of its reader, in code units. */
export const PROGRESS_WINDOW = 128 * 1024;

export class ProtocolViolation extends Error {
  constructor(what: string) {
    super(`the multiplexed connection has received ${what}`);
  }
}

export function encodeFrame(type: FrameType, id: number, payload: string): string {
  return `${type}${id} ${payload}\n`;
}

export function readCount(payload: string): number {
  const count = Number(payload);
  if (!Number.isSafeInteger(count) || count < 0) {
    throw new ProtocolViolation("a count that is no number");
  }
  return count;
}
