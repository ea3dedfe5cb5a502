import fc from "fast-check";
import { expect, it } from "vitest";
import { FrameReader } from "../../src/net/mux/frame-reader.js";
import { FrameWriter } from "../../src/net/mux/frame-writer.js";
import { MAX_PAYLOAD } from "../../src/net/mux/frames.js";
import { logged } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { rawCaller, registerNative, SWITCHING, tcpServer } from "../support/mux.js";
import { anyJson, anyText, DEFECT, damagedJson, damagedText, forAll, forAllAsync } from "./inputs.js";

/** Frames of every type, for a few ids, with payloads that are right, damaged or arbitrary. */
function frames(...samples) {
  const payload = fc.oneof(
    fc.constantFrom(
      "",
      "0",
      "-1",
      "1e99",
      "[1]",
      "x".repeat(MAX_PAYLOAD),
      ...samples.map((each) => JSON.stringify(each)),
    ),
    fc.oneof(damagedJson(...samples), anyJson).map((value) => JSON.stringify(value) ?? ""),
    anyText,
  );
  const frame = fc
    .tuple(fc.constantFrom(..."CCCPPRRE+AWXHIOB"), fc.integer({ min: 0, max: 2 }), payload)
    .map(([type, id, text]) => `${type}${id} ${text}\n`);
  const damaged = damagedText(`C1 ${JSON.stringify(samples[0])}\n`, `R1 ${JSON.stringify(samples[0])}\n`);
  return fc.array(fc.oneof({ arbitrary: frame, weight: 8 }, damaged), { maxLength: 6 }).map((list) => list.join(""));
}

it("gives back the messages that were written, each call's in order, however the bytes are cut", () => {
  const text = fc
    .tuple(
      fc.constantFrom("a", "é", "😀", "+"),
      fc.nat(3),
      fc.constantFrom(0, 5, MAX_PAYLOAD / 2 - 1, MAX_PAYLOAD, MAX_PAYLOAD + 1),
    )
    .map(([unit, lead, count]) => "x".repeat(lead) + unit.repeat(count));
  const messages = fc.array(fc.tuple(fc.nat(2), text), { maxLength: 4 });
  fc.assert(
    fc.property(
      messages,
      fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 10, max: 200_000 })),
      (sent, cut) => {
        const wire = [];
        const writer = new FrameWriter({
          writable: true,
          cork() {},
          uncork() {},
          write: (batch) => wire.push(Buffer.from(batch)),
        });
        for (const [id, message] of sent) {
          writer.send("P", id, message);
        }
        for (writer.flush(); !writer.isIdle; writer.flush()) {
          writer.onReceived(MAX_PAYLOAD);
        }

        const parts = [[], [], []];
        const received = [[], [], []];
        const reader = new FrameReader({
          onBytes: (id, bytes) => parts[id].push(bytes),
          onFrame: (_type, id, payload) => received[id].push(Buffer.concat(parts[id].splice(0)) + payload),
        });
        const all = Buffer.concat(wire);
        const size = Math.max(cut, all.length >> 10);
        for (let at = 0; at < all.length; at += size) {
          reader.write(all.subarray(at, at + size));
        }
        const expected = received.map((_, id) => sent.filter(([each]) => each === id).map(([, message]) => message));
        return JSON.stringify(received) === JSON.stringify(expected);
      },
    ),
    { numRuns: 40 },
  );
});

it("reads any text as frames, or says that it is none", () => {
  forAll(frames({}), (text) => {
    try {
      const checkId = (id) => expect(Number.isSafeInteger(id)).toBe(true);
      new FrameReader({ onFrame: (_type, id) => checkId(id), onBytes: checkId }).write(Buffer.from(text));
    } catch (error) {
      expect(error.message).toContain("the multiplexed connection has received");
    }
  });
});

it("a provider takes any frames, and afterwards holds no slot and still serves", async () => {
  const mesh = await testMesh();
  const provider = await mesh.agent("p", { name: "echo", execute: (args) => args });
  const sample = ["echo", { a: 1 }, { "x-mesh-budget-ms": "1000", "x-mesh-path": "a:b" }, { progressToken: 1 }];
  await forAllAsync(frames(sample), async (text) => {
    const { socket } = await rawCaller(provider);
    await new Promise((resolve) => socket.once("close", resolve).end(text));
  });
  await expect.poll(() => provider.runtime.inbound.admission.inFlight).toBe(0);
  expect(await call(provider, "echo", { a: 1 })).toEqual({ a: 1 });
  expect(logged()).not.toMatch(DEFECT);
});

it("a call that is answered with any frames ends in a value or in a documented error", async () => {
  const mesh = await testMesh();
  let answer = "";
  const { port, sockets } = await tcpServer((socket) =>
    socket.once("data", (first) => {
      if (!first.includes("GET /mux")) {
        return socket.destroy();
      }
      socket.write(SWITCHING);
      socket.once("data", () => socket.end(answer));
    }),
  );
  await registerNative(mesh, "p", port, "t");
  const proxy = await mesh.proxy("t");
  const samples = [
    { content: [{ type: "text", text: "1" }] },
    { progress: 1 },
    { status: 503, error: { message: "m" } },
  ];
  await forAllAsync(frames(...samples), async (text) => {
    answer = text;
    await proxy({}, { onProgress() {} }).catch((error) =>
      expect(`${error.code}`, error.stack).toMatch(/^(TOOL_FAILED|OUTCOME_UNKNOWN|UNAVAILABLE|ACCESS_DENIED)$/),
    );
    await expect.poll(() => sockets.every(({ destroyed }) => destroyed), { interval: 1 }).toBe(true);
  });
  expect(sockets.length).toBeGreaterThan(10);
});
