import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { call } from "../support/mesh.js";
import { calls, failure, mockVendor, resultsIn, systemIn, toolsIn } from "../support/vendor.js";

/** Takes the positions, has their concentration worked out, tries the stress test if there is one, and reports. */
function analyst(request) {
  const results = resultsIn(request);
  if (results.length === 0) {
    return calls(["get_holdings"]);
  }
  const values = results[0].match(/\d{5}/g).map(Number);
  const stress = toolsIn(request).includes("stress_test") ? [["stress_test", { value: values[0], fall: 50 }]] : [];
  if (results.length === 1) {
    return calls(["concentration", { values }], ...stress);
  }
  const figures = results.slice(1).map((result) => /\d[\d.]*/.exec(result)[0]);
  return JSON.stringify({ summary: request.model, risk: "high", recommendations: figures, unasked: true });
}

// The numbers are those of the requirements in MCP Mesh's overview.
test("the portfolio analyzer meets its 15 requirements", async () => {
  // Away from node_modules, the bundle must bring its own vendor clients and Jinja engine.
  const copy = tempFolder();
  for (const part of ["bin", "dist", "package.json"]) {
    cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  }
  const [claude, gemini, gpt] = [await mockVendor(analyst), await mockVendor(analyst), await mockVendor(analyst)];
  const env = {
    ...{ ANTHROPIC_API_KEY: "a", ANTHROPIC_BASE_URL: claude.url },
    ...{ GOOGLE_API_KEY: "g", GOOGLE_GEMINI_BASE_URL: gemini.url },
    ...{ OPENAI_API_KEY: "o", OPENAI_BASE_URL: gpt.url, MESH_LLM_API: "responses" },
  };
  const cli = await workspace({}, { bin: join(copy, "bin/run.js"), env });
  cpSync(join(ROOT, "examples/portfolio"), join(cli.cwd, "p"), { recursive: true });
  await cli.run("start", ...["gpt", "gemini", "claude", "holdings", "analyzer"].map((name) => `p/${name}.ts`), "-d");
  const args = { query: "How risky is it?", ctx: { client: "R&D fund", appetite: "low", goals: ["income", "calm"] } };
  const { endpoint: url } = (await cli.healthy()).find(({ name }) => name === "analyzer");
  const analyze = (given = args) => call({ url }, "analyze", given);

  // 1, 14: a model answers for the capability. 2: it is Claude. 6, 7: it used both kinds of tool. 13: the answer is typed.
  const first = JSON.parse(await cli.call("analyze_portfolio", args));
  expect(first).toEqual({ summary: "claude-sonnet-5-6", risk: "high", recommendations: ["0.6"] });
  expect(toolsIn(claude.asked[0])).toEqual(["concentration", "get_holdings"]);

  // 9, 10, 12: the prompt comes from the file, rendered with each call's context. 11: the query is the user's message.
  expect(systemIn(claude.asked[0])).toBe(
    "You analyse the portfolio of R&D fund, whose appetite for risk is low.\nTheir goals: income, calm.\n" +
      "Take every figure from these tools: concentration, get_holdings.",
  );
  await analyze({ query: "And mine?" });
  expect(systemIn(claude.asked.at(-1))).toMatch(/of a client, whose appetite for risk is unknown\.\nTake/);
  expect(claude.asked.at(-1).messages[1]).toEqual({ role: "user", content: "And mine?" });

  // 5: the choice does not vary.
  await Promise.all([analyze(), analyze(), analyze()]);
  expect([gemini.asked, gpt.asked]).toEqual([[], []]);

  // 8: a tool that joins later is used.
  await cli.run("start", "p/stress-test.ts", "-d");
  await expect.poll(async () => (await analyze()).recommendations).toEqual(["0.6", "30000"]);

  // 13: an answer outside the schema is never passed on.
  claude.answer = () => '{"summary": "", "risk": "spicy", "recommendations": []}';
  await expect(analyze()).rejects.toThrow(/does not fit the schema: risk/);

  // 3, 15: Gemini takes over from a vendor that fails. 4: with Gemini gone too, any model will do.
  claude.answer = () => failure(529);
  expect((await analyze()).summary).toBe("gemini-3.8-flash");
  await cli.run("stop", "gemini");
  expect((await analyze()).summary).toBe("gpt-6.2-sol");

  // 15: with no model left the error names each failure, and the first choice is back as soon as it works.
  gpt.answer = () => failure(503);
  await expect(analyze()).rejects.toThrow(/No provider answered.*529.*503/);
  claude.answer = analyst;
  expect((await analyze()).summary).toBe("claude-sonnet-5-6");
});
