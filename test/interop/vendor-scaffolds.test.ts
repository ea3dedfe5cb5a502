import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { workspace } from "../support/cli.js";
import { mockVendor, systemIn } from "../support/vendor.js";

const VENDORS = {
  claude: ["ANTHROPIC_API_KEY", "ANTHROPIC_BASE_URL", "claude-sonnet-4-5"],
  openai: ["OPENAI_API_KEY", "OPENAI_BASE_URL", "gpt-4o"],
  gemini: ["GOOGLE_API_KEY", "GOOGLE_GEMINI_BASE_URL", "gemini-2.5-flash"],
  vertex: ["GOOGLE_VERTEX_API_KEY", "GOOGLE_VERTEX_BASE_URL", "gemini-2.5-flash"],
  "litellm-fallback": ["LITELLM_PROXY_API_KEY", "LITELLM_PROXY_BASE_URL", "gpt-4o"],
};

test("a scaffolded provider and consumer answer a call, for each vendor", async () => {
  const vendor = await mockVendor((request) => `${request.model} ${systemIn(request).match(/audience: \w+/)}`);
  const env = Object.values(VENDORS).flatMap(([key, url]) => [
    [key, key],
    [url, vendor.url],
  ]);
  const cli = await workspace({}, { env: Object.fromEntries(env) });
  const names = Object.keys(VENDORS);
  const scaffold = (kind, name, choice) => cli.run("scaffold", kind, "-n", name, "--vendor", choice, "-p", "0");
  await Promise.all(
    names.flatMap((name) => [scaffold("llm-provider", name, name), scaffold("llm", `ask-${name}`, name)]),
  );
  // Vertex's provider is tagged gemini too, and of two equals the earlier wins.
  await cli.run("start", "gemini", "-d");
  await cli.run("start", ...readdirSync(cli.cwd).filter((name) => name !== "gemini"), "-d");

  for (const [name, [key, , model]] of Object.entries(VENDORS)) {
    const args = { message: "Hello", ctx: { audience: "pilots" } };
    expect(await cli.call(`ask_${name.replace("-", "_")}`, args)).toBe(`${model} audience: pilots`);
    expect(JSON.stringify(vendor.sent.at(-1).headers)).toContain(key);
  }
});
