import fc from "fast-check";
import { describe, expect, it } from "vitest";
import {
  enrichSchemaWithMediaTypes,
  findResourceLinks,
  hasResourceLink,
  MediaResult,
  mediaParam,
  mediaResult,
  z,
} from "../../src/index.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { encodeResult } from "../../src/protocol/results.js";
import { toJsonSchema } from "../../src/runtime/offerings/schemas.js";
import { ORIGINAL_MODULES } from "../../src/supervisor/preload/original-sdk.js";

const FIELDS = { uri: "file:///data/media/a.png", name: "a.png", mimeType: "image/png", description: "d", size: 7 };
const FLAT = { type: "resource_link", ...FIELDS };
const NESTED = { type: "resource_link", resource: FIELDS };
const text = (value) => ({ type: "text", text: value });

describe("a tool's value", () => {
  it.each([
    [mediaResult(FIELDS.uri, "a.png", "image/png", "d", 7), [FLAT]],
    [NESTED, [FLAT]],
    [{ ...FLAT, size: undefined, _meta: { size: 7 } }, [{ ...FLAT, _meta: { size: 7 } }]],
    [
      { type: "resource_link", resource: { uri: "s3://b/x", mimeType: null } },
      [{ type: "resource_link", uri: "s3://b/x", name: "x" }],
    ],
    [
      ["Here:", NESTED, text("done")],
      [text("Here:"), FLAT, text("done")],
    ],
    [{ type: "multi_content", content: ["Here:", { n: 1 }, NESTED] }, [text("Here:"), text('{"n":1}'), FLAT]],
    [{ type: "multi_content", items: [FLAT, FLAT] }, [FLAT, FLAT]],
  ])("leaves with its links as items: %j", (value, content) => {
    expect(encodeResult(value).content).toEqual(content);
  });

  it.each([[FLAT], [["Here:", FLAT]], [{ type: "multi_content", content: [FLAT] }]])(
    "reaches our agents as it was returned: %j",
    (value) => {
      expect(decodeResult(encodeResult(value))).toEqual(value);
    },
  );

  it.each([
    [{ ...FLAT, score: 1 }],
    [[FLAT, 1]],
    [{ chart: FLAT }],
    [{ type: "resource_link" }],
    [JSON.stringify(FLAT)],
  ])("keeps its form if items would lose a part of it: %j", (value) =>
    expect(decodeResult(encodeResult(value))).toEqual(value),
  );

  it("is refused if it is a MediaResult that was never stored", () => {
    expect(() => encodeResult(new MediaResult(Buffer.from("x"), "a.txt"))).toThrow("a.txt has not been stored");
  });
});

describe("findResourceLinks", () => {
  it.each([
    [FLAT],
    [NESTED],
    [JSON.stringify(NESTED)],
    [{ content: [text("[resource_link, broken"), text(JSON.stringify(FLAT))], structuredContent: NESTED }],
    [{ type: "multi_content", items: [text("a"), NESTED] }],
    [{ report: { charts: [FLAT] } }],
  ])("finds the link in %j", (result) => expect(findResourceLinks(result)).toEqual([FLAT]));

  it("finds a link beside any JSON, and none without it", () => {
    fc.assert(
      fc.property(fc.jsonValue(), (value) => {
        expect(hasResourceLink(value)).toBe(false);
        expect(findResourceLinks(encodeResult({ value, link: NESTED }))).toEqual([FLAT]);
      }),
    );
  });
});

describe.each([
  ["meshctl", { z, mediaParam }],
  ["@mcpmesh/sdk", ORIGINAL_MODULES["@mcpmesh/sdk"]],
])("mediaParam of %s", (_name, { z, mediaParam }) => {
  it("marks a parameter at any depth, whatever describes it later", async () => {
    const schema = z.object({
      any: mediaParam().optional(),
      image: mediaParam("image/*").describe("A photo"),
      pages: z.array(z.object({ scan: mediaParam("application/pdf").describe("One").describe("Two") })),
    });
    const published = await toJsonSchema(schema, "input");
    const marked = (type, before) => ({
      type: "string",
      "x-media-type": type,
      description: `${before}(accepts media URI: ${type})`,
    });
    expect(published.required).toEqual(["pages"]);
    expect(published.properties.any).toEqual(marked("*/*", ""));
    expect(published.properties.image).toEqual(marked("image/*", "A photo "));
    expect(published.properties.pages.items.properties.scan).toEqual(marked("application/pdf", "Two "));
    expect(enrichSchemaWithMediaTypes(structuredClone(published))).toEqual(published);
    expect(schema.safeParse({ pages: [], image: 1 }).success).toBe(false);
    expect(schema.parse({ pages: [{ scan: "s3://b/k" }] })).toEqual({ pages: [{ scan: "s3://b/k" }] });
  });
});
