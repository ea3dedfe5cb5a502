import { expect, it, onTestFinished, vi } from "vitest";
import { StdioTransport } from "../../src/bridge/stdio-transport.js";

/** `cat` sends back whatever it gets, and `sh` whatever the script prints. */
async function started(command, args, maxBytes) {
  const transport = new StdioTransport({ command, args, env: { PATH: process.env.PATH } }, maxBytes);
  const [messages, errors] = [[], []];
  transport.onmessage = (message) => messages.push(message);
  transport.onerror = (error) => errors.push(error.message);
  transport.onclose = vi.fn();
  await transport.start();
  onTestFinished(() => transport.close());
  return { transport, messages, errors };
}

const result = (id, text) => ({ jsonrpc: "2.0", id, result: { text } });

it("keeps messages whole and in order, and limits each one rather than their sum", async () => {
  const { transport, messages, errors } = await started("cat", [], 400_000);
  const sent = [0, 1, 100_000, 2, 30_000, 100_000].map((length, id) => result(id, "€".repeat(length)));
  await Promise.all(sent.map((message) => transport.send(message)));
  await expect.poll(() => messages.length).toBe(sent.length);
  expect({ messages, errors }).toEqual({ messages: sent, errors: [] });
});

it("reports a line that is no message, and reads on", async () => {
  const script = `printf 'Starting\\n{"id":1}\\n%s\\r\\n' '${JSON.stringify(result(2, "a"))}'`;
  const { transport, messages, errors } = await started("sh", ["-c", script], 1000);
  await expect.poll(() => transport.onclose).toHaveBeenCalledOnce();
  expect(errors).toHaveLength(2);
  expect(messages).toEqual([result(2, "a")]);
  await expect(transport.send(result(3, ""))).rejects.toThrow("Not connected");
});

it("ends a server whose message is over the limit", async () => {
  const { transport, messages, errors } = await started("cat", [], 1000);
  await transport.send(result(1, "x".repeat(200_000)));
  await expect.poll(() => transport.onclose).toHaveBeenCalledOnce();
  expect({ messages, errors }).toEqual({ messages: [], errors: [expect.stringContaining("over the limit of 1000")] });
});

it("turns messages away while too much is waiting for the server", async () => {
  const { transport, messages } = await started("cat", [], 1000);
  const sent = await Promise.allSettled(
    Array.from({ length: 12 }, (_, id) => transport.send(result(id, "x".repeat(900)))),
  );
  expect(sent.filter(({ reason }) => reason?.code === "UNAVAILABLE")).toHaveLength(3);
  await expect.poll(() => messages.length).toBe(9);
  await transport.send(result(12, ""));
  await expect.poll(() => messages.length).toBe(10);
});
