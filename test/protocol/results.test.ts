import fc from "fast-check";
import { expect, it } from "vitest";
import { EventReader } from "../../src/net/sse.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { encodeResult } from "../../src/protocol/results.js";

const overTheWire = (value) => JSON.parse(JSON.stringify(value));

it("keeps any JSON value, and any string that looks like one", () => {
  fc.assert(
    fc.property(
      fc.oneof(
        fc.jsonValue().map(overTheWire),
        fc.json(),
        fc.json().map((text) => ` ${text}\n`),
      ),
      (value) => {
        expect(decodeResult(overTheWire(encodeResult(value)))).toEqual(value);
      },
    ),
  );
});

it.each([
  [{ content: [{ type: "text", text: "42" }] }, 42],
  [{ content: [{ type: "text", text: "42 apples" }] }, "42 apples"],
  [{ content: [] }, null],
  [{ content: [], structuredContent: { a: 1 } }, { a: 1 }],
  [{ content: [], structuredContent: { result: [] }, _meta: { fastmcp: { wrap_result: true } } }, []],
  [
    {
      content: [{ type: "text", text: "42" }],
      structuredContent: { result: "42" },
      _meta: { fastmcp: { wrap_result: true } },
    },
    "42",
  ],
])("reads MCP Mesh's result %j", (result, value) => {
  expect(decodeResult(result)).toEqual(value);
});

it("reads events with any line ending, however the bytes are cut, and without waiting for more", () => {
  fc.assert(
    fc.property(fc.constantFrom("\n", "\r", "\r\n"), fc.integer({ min: 1, max: 9 }), (ending, size) => {
      const lines = [": keepalive", "", "event: message", "data: één", "data: two", "", "data: 3", "", ""];
      const bytes = Buffer.from(lines.join(ending));
      const events = [];
      const reader = new EventReader(({ data }) => events.push(data));
      for (let start = 0; start < bytes.length; start += size) {
        reader.write(bytes.subarray(start, start + size));
      }
      expect(events).toEqual(["één\ntwo", "3"]);
    }),
  );
});
