/** A body that is not one JSON value. */
export class Streamed {
  constructor(
    readonly type: string,
    readonly data: string | Buffer,
  ) {}
}

export function sse(events) {
  return new Streamed("text/event-stream", events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(""));
}

/** The messages since the user last said something: the tool loop under way. */
export function stepsIn(messages, isQuestion) {
  return messages.slice(messages.findLastIndex(isQuestion) + 1);
}
