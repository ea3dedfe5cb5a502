import { expect, it } from "vitest";
import { resultView } from "../../src/call/result-view.js";
import { encodeResult } from "../../src/protocol/results.js";
import { text } from "../support/mesh.js";

it.each([
  ["an object", encodeResult({ a: [1] }), '{\n  "a": [\n    1\n  ]\n}'],
  ["text", encodeResult('say "hi"\nagain'), 'say "hi"\nagain'],
  ["text that looks like JSON", encodeResult('{"a":1}'), '{"a":1}'],
  ["null", encodeResult(null), "null"],
  ["a number that parsing would round", text('{"id":12345678901234567890}'), '{\n  "id": 12345678901234567890\n}'],
  ["controls in text", encodeResult("a\x1b]0;title\x07\x1b[2J\rb"), "ab"],
  ["controls in JSON", encodeResult(["\x1b\x9b"]), '[\n  "\\u001b\\u009b"\n]'],
  [
    "an empty list from Python",
    { content: [], structuredContent: { result: [] }, _meta: { fastmcp: { wrap_result: true } } },
    "[]",
  ],
  [
    "several parts",
    {
      content: [
        { type: "image", data: "AAAA", mimeType: "image/png" },
        { type: "resource", resource: { uri: "file:///a", text: "words" } },
        { type: "resource", resource: null },
      ],
    },
    "[image, image/png, 3 bytes]\n[resource, file:///a]\nwords\n[resource]",
  ],
])("shows %s", (_, result, view) => expect(resultView(result)).toBe(view));
