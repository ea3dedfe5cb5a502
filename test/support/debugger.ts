import { once } from "node:events";
import { WebSocket } from "undici";
import { expect } from "vitest";
import { afterwards, http } from "./basics.js";

/** Attaches to a port as an editor does, over the DevTools protocol. */
export async function attach(port) {
  const targets = () =>
    http(`http://127.0.0.1:${port}/json/list`).then(
      ({ text }) => JSON.parse(text),
      () => [],
    );
  await expect.poll(targets).toHaveLength(1);
  const socket = new WebSocket((await targets())[0].webSocketDebuggerUrl);
  afterwards(() => socket.close());
  const messages = [];
  socket.addEventListener("message", ({ data }) => messages.push(JSON.parse(data)));
  await once(socket, "open");

  let requests = 0;
  const take = async (matches) => {
    await expect.poll(() => messages.some(matches)).toBe(true);
    return messages.splice(messages.findIndex(matches), 1)[0];
  };
  return {
    async send(method, params = {}) {
      const id = ++requests;
      socket.send(JSON.stringify({ id, method, params }));
      return (await take((message) => message.id === id)).result;
    },
    /** Waits for a pause. Gives the file and the line, counted from 1, at which the running code is. */
    async paused() {
      const { callFrames } = (await take(({ method }) => method === "Debugger.paused")).params;
      const { scriptId, lineNumber } = callFrames[0].location;
      const script = messages.find(
        ({ method, params }) => method === "Debugger.scriptParsed" && params.scriptId === scriptId,
      );
      return `${script.params.url.split("/").at(-1)}:${lineNumber + 1}`;
    },
  };
}
