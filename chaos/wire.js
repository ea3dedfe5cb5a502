import { createInterface } from "node:readline";

/**
 * Requests both ways between the run and an agent, as JSON lines on a socket that no fault touches.
 * Returns `ask(name, argument)`, which resolves to what the other side's handler returns, or to undefined if that has gone.
 */
export function converse(socket, handlers) {
  const waiting = new Map();
  let count = 0;
  const send = (message) => socket.write(`${JSON.stringify(message)}\n`);
  socket.on("close", () => {
    for (const resolve of waiting.values()) {
      resolve(undefined);
    }
  });
  createInterface({ input: socket })
    .on("error", () => {})
    .on("line", async (line) => {
      const { id, name, value } = JSON.parse(line);
      if (name) {
        return send({ id, value: await handlers[name](value) });
      }
      waiting.get(id)(value);
      waiting.delete(id);
    });
  return (name, value) =>
    new Promise((resolve) => {
      if (socket.destroyed) {
        return resolve(undefined);
      }
      waiting.set(++count, resolve);
      send({ id: count, name, value });
    });
}
