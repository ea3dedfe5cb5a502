// What scripts read: the JSON of the commands and of the test API, as one real run gives it.
import { expect, it } from "vitest";
import { createSuiteApi } from "../../src/suite/api/api.js";
import { serveApi, sh, suiteSpace } from "../suite/support.js";
import { agentFile, workspace } from "../support/cli.js";
import { expectRecorded } from "./record.js";

/** The type of each value, by its path. */
function shape(value, path) {
  if (Array.isArray(value)) {
    return value.flatMap((item) => shape(item, `${path}[]`));
  }
  if (typeof value !== "object") {
    return [`${path}: ${typeof value}`];
  }
  return value ? Object.entries(value).flatMap(([key, each]) => shape(each, `${path}.${key}`)) : [path];
}

it("the commands print the JSON that is recorded", async () => {
  const cli = await workspace({
    "shop.ts": agentFile(
      "shop",
      `{ name: "rate", description: "A rate.", tags: ["eur"], parameters: z.object({}), execute: () => 2 }`,
      `{ name: "price", dependencies: [{ capability: "rate", tags: ["+eur"], version: "^1" }, "absent"], execute: (_, rate) => rate() }`,
    ),
  });
  await cli.run("start", "shop.ts", "-d");
  const called = await cli.run("call", "price", "--trace");
  const [, trace] = /Trace ID: (\w+)/.exec(called.all);
  await expect.poll(async () => (await fetch(`${cli.url}/trace/${trace}`).then((r) => r.json())).span_count).toBe(3);

  const facts = shape(JSON.parse(called.stdout), "call ");
  for (const command of [
    ...["list", "list --tools", "list --tools=rate", "status shop", "trace ID", "logs --list", "audit shop"],
    ...["graph", "resolve rate", "doctor", "config", "version", "man --list"],
  ]) {
    const { stdout } = await cli.spawn([...command.replace("ID", trace).split(" "), "--json"]);
    facts.push(...shape(JSON.parse(stdout), `${command} `));
  }
  expectRecorded("outputs", facts);
});

it("the test API has the routes and answers that are recorded", async () => {
  const cli = await suiteSpace({
    "a/b": { tags: ["t"], test: [sh("echo hi", { capture: "said" })], assertions: ["$" + "{stdout} contains hi"] },
  });
  const { ask, get } = await serveApi(cli);
  const { routes } = createSuiteApi(cli.env, "", undefined).routes;
  const facts = routes.map(({ method, path }) => `${method} ${path.replace(/:\w+/g, ":")}`);

  await ask("POST", "/api/suites/1/run");
  const { text } = await ask("GET", "/api/runs/latest/stream");
  for (const [, data] of text.matchAll(/^data: (.*)/gm)) {
    facts.push(...shape(JSON.parse(data), `event ${JSON.parse(data).type} `));
  }
  for (const path of [
    ...["suites", "suites/1", "suites/1/tests/a/b/yaml", "runs", "runs/latest", "runs/latest/tests/tree"],
    ...["runs/latest/tests/a/b", "compare/latest/latest", "stats", "stats/slowest"],
  ]) {
    facts.push(...shape(await get(`/api/${path}`), `GET /api/${path} `));
  }
  expectRecorded("test-api", facts);
});
