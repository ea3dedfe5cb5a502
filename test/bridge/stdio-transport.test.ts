import { expect, it, onTestFinished, vi } from "vitest";
import { StdioTransport } from "../../src/bridge/stdio-transport.js";

/** `cat` sends back whatever it gets. */
async function started(command, args, maxBytes) {
  const [messages, errors, onClose] = [[], [], vi.fn()];
  const server = { command, args, env: { PATH: process.env.PATH } };
  const transport = new StdioTransport(server, maxBytes, (problem) => errors.push(problem));
  await transport.start({ onText: (line) => messages.push(JSON.parse(line)), onClose });
  onTestFinished(() => transport.close());
  return { transport, messages, errors, onClose };
}

const result = (id, text) => ({ jsonrpc: "2.0", id, result: { text } });

it("keeps messages whole and in order, and limits each one rather than their sum", async () => {
  const { transport, messages, errors } = await started("cat", [], 400_000);
  const sent = [0, 1, 100_000, 2, 30_000, 100_000].map((length, id) => result(id, "€".repeat(length)));
  await Promise.all(sent.map((message) => transport.send(message)));
  await expect.poll(() => messages.length).toBe(sent.length);
  expect({ messages, errors }).toEqual({ messages: sent, errors: [] });
});

it("ends a server whose message is over the limit", async () => {
  const { transport, messages, errors, onClose } = await started("cat", [], 1000);
  await transport.send(result(1, "x".repeat(200_000)));
  await expect.poll(() => onClose).toHaveBeenCalledOnce();
  await expect(transport.send(result(2, ""))).rejects.toThrow("has ended");
  expect({ messages, errors }).toEqual({ messages: [], errors: [expect.stringContaining("over the limit of 1000")] });
});

it("turns messages away while too much is waiting for the server", async () => {
  const { transport, messages } = await started("cat", [], 1000);
  const sent = await Promise.allSettled(
    Array.from({ length: 12 }, (_, id) => transport.send(result(id, "x".repeat(900)))),
  );
  expect(sent.filter(({ reason }) => reason?.kind === "unreached")).toHaveLength(3);
  await expect.poll(() => messages.length).toBe(9);
  await transport.send(result(12, ""));
  await expect.poll(() => messages.length).toBe(10);
});
