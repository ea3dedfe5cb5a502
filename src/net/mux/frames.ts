// The multiplexed connection's wire format. A frame is one line of UTF-8: its type, the id of its call, a space, and its
// payload. Text, because many frames then take one decoding and one write, and JSON has no line break to escape.

export const MUX_PATH = "/mux";
export const MUX_PROTOCOL = "meshctl-mux/1";

/** The frames that carry a message of JSON. One that is too long for a frame is preceded by its fragments. */
export const MESSAGE = {
  /** From the caller: `[tool, arguments, headers, _meta]`. */
  call: "C",
  /** The parameters of MCP's progress notification. */
  progress: "P",
  /** MCP's result of a `tools/call`. It ends the call. */
  result: "R",
  /** `{ status, error }`, as HTTP would have answered. It ends the call. */
  error: "E",
} as const;

export const CONTROL = {
  /** A part of the next message of its call. */
  fragment: "+",
  /** So many characters of fragments have arrived, of whichever calls. */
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

// Lengths are in UTF-16 code units, which both sides know without counting.

export const MAX_PAYLOAD = 128 * 1024;
/** How much of large messages may be on its way. That is all that a small one can have to wait behind. */
export const FRAGMENT_WINDOW = 8 * MAX_PAYLOAD;
/** How many large messages may be in parts at once. Each costs its receiver memory up to the size limit. */
export const MAX_IN_PARTS = 16;
/** How far a call's progress may run ahead of its reader. */
export const PROGRESS_WINDOW = 128 * 1024;

const MAX_FRAME = MAX_PAYLOAD + 32;

export class ProtocolViolation extends Error {
  constructor(what: string) {
    super(`the multiplexed connection has received ${what}`);
  }
}

export function encodeFrame(type: FrameType, id: number, payload: string): string {
  return `${type}${id} ${payload}\n`;
}

/** Cuts text into frames. It throws if the text is not made of frames. */
export class FrameReader {
  readonly #onFrame: (type: string, id: number, payload: string) => void;
  #partial = "";

  constructor(onFrame: (type: string, id: number, payload: string) => void) {
    this.#onFrame = onFrame;
  }

  write(text: string): void {
    let start = 0;
    for (let end = text.indexOf("\n"); end !== -1; end = text.indexOf("\n", start)) {
      const line = this.#partial + text.slice(start, end);
      this.#partial = "";
      start = end + 1;
      this.#read(line);
    }
    this.#partial += text.slice(start);
    checkLength(this.#partial);
  }

  #read(line: string): void {
    checkLength(line);
    const space = line.indexOf(" ");
    const id = space > 1 ? Number(line.slice(1, space)) : Number.NaN;
    if (!Number.isSafeInteger(id) || id < 0) {
      throw new ProtocolViolation("a frame without an id");
    }
    this.#onFrame(line.charAt(0), id, line.slice(space + 1));
  }
}

function checkLength(line: string): void {
  if (line.length > MAX_FRAME) {
    throw new ProtocolViolation("a frame that is too long");
  }
}
