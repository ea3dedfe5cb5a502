import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CURRENT_MODELS } from "../../src/runtime/llm/vendors/models.js";
import { openVendor } from "../../src/runtime/llm/vendors/vendor.js";
import { createLogger } from "../../src/system/log.js";
import { httpServer } from "../support/basics.js";

const ROOT = join(import.meta.dirname, "../..");
const MODEL_NAME = /\b(?:claude-(?:[a-z]+-)?\d|gpt-\d|gemini-\d)(?:[\w.-]*\w)?/g;

test("the docs, examples, templates and source name only current models", () => {
  const files = ["docs", "examples", "templates", "src/scaffold", "src/commands"]
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile() && !entry.parentPath.includes("node_modules"))
    .map((entry) => join(entry.parentPath, entry.name));
  const texts = [...files, join(ROOT, "README.md"), join(ROOT, "src/runtime/llm/types.ts")].map((file) =>
    readFileSync(file, "utf8"),
  );
  const namesIn = (text) => new Set(text.match(MODEL_NAME));
  expect(namesIn(texts.join("\n"))).toEqual(namesIn(Object.values(CURRENT_MODELS).join("\n")));
});

const PAGES = {
  "/v1/models?limit=1000": { data: [{ id: "old", lifecycle: "deprecated", retires_at: "2027-03-01T00:00:00Z" }] },
  "/v1/models/alias": { id: "alias-20260101", lifecycle: "active" },
  "/v1/models/past": { id: "past", lifecycle: "retired" },
  "/v1/models": { data: [{ id: "small:latest" }, { id: "ending", shutdown_date: "2027-01-14" }] },
  "/v1beta/models?pageSize=1000": { models: [{ name: "models/flash" }] },
};

test.each([
  ["anthropic/old", { status: "retiring", detail: "2027-03-01" }],
  ["anthropic/alias", { status: "listed" }],
  ["anthropic/past", { status: "gone" }],
  ["openai/ending", { status: "retiring", detail: "2027-01-14" }],
  ["openai/absent", { status: "gone" }],
  ["ollama/small", { status: "listed" }],
  ["gemini/flash", { status: "listed" }],
  ["gemini/absent", { status: "gone" }],
  ["azure/mine", { status: "unknown" }],
  ["openai/ending", { status: "unknown", detail: expect.stringContaining("HTTP 401") }, "wrong"],
])("what its vendor says of %s is %o", async (model, expected, apiKey = "sk-test") => {
  const vendor = await httpServer(({ url, headers }, response) => {
    const found = PAGES[url] ? 200 : 404;
    response.writeHead(JSON.stringify(headers).includes("sk-test") ? found : 401).end(JSON.stringify(PAGES[url]));
  });
  const { standing } = await openVendor({ model, apiKey, baseUrl: vendor.url }, {}, createLogger("info"));
  expect(await standing()).toMatchObject({ model, ...expected });
});
