import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { a2aConsumer } from "../../src/scaffold/kinds/a2a-consumer.js";
import { typescript } from "../../src/scaffold/languages/typescript.js";
import { isPrivateAddress } from "../../src/scaffold/private-network.js";
import { freePort, http, httpServer, ROOT } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";

const greeter = agentFile("greeter", '{ name: "greet", execute: ({ name }) => "Hello, " + name }');

test("on a TLS mesh, a scaffolded API and a bare Express app answer 503, then 200 with no restart", async () => {
  const [port, barePort] = [await freePort(), await freePort()];
  const bare = `
    import express from "express";
    import { mesh } from "meshctl";
    const handler = async (_request, response, [greet]) => response.json({ greeting: await greet({ name: "Ada" }) });
    express().get("/greet", mesh.route(["greet"], handler, { failOnMissingDependency: true })).listen(${barePort}, "127.0.0.1");`;
  const ws = await workspace({ "greeter.ts": greeter, "bare.ts": bare });
  symlinkSync(join(ROOT, "node_modules"), join(ws.cwd, "node_modules"));
  expect((await ws.run("scaffold", "api", "--name", "shop", "--port", `${port}`)).stderr).toContain(
    "npm install --prefix shop",
  );
  await ws.run("start", "shop", "bare.ts", "--tls-auto", "-d");
  const answers = () => Promise.all([port, barePort].map((each) => http(`http://127.0.0.1:${each}/greet?name=Ada`)));
  const pids = [...ws.pids("shop"), ...ws.pids("bare")];
  expect(await answers()).toMatchObject([{ status: 503 }, { status: 503 }]);

  await ws.run("start", "greeter.ts", "--tls-auto", "-d");
  await expect.poll(answers).toMatchObject(Array(2).fill({ status: 200, json: { greeting: "Hello, Ada" } }));
  expect([...ws.pids("shop"), ...ws.pids("bare")]).toEqual([pids[0], pids[1]]);
});

test("a scaffolded bridge has a tool for each skill, sends the token, and keeps the card's text as text", async () => {
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it must not be evaluated
  const awkward = "\"'` ${1 + 1} */ {{name}} \\ \n next line";
  const card = {
    name: awkward,
    authentication: { schemes: ["bearer"] },
    skills: [{ id: "get-date", description: awkward, tags: [awkward] }, { id: "get_date" }, { id: awkward }],
  };
  const peer = await httpServer((request, response, body) => {
    if (request.method === "GET") {
      return response.end(JSON.stringify(card));
    }
    const text = `${request.headers.authorization} ${JSON.parse(body).params.metadata.skillId}`;
    response.end(
      JSON.stringify({ result: { id: "t", status: { state: "completed" }, artifacts: [{ parts: [{ text }] }] } }),
    );
  });
  const ws = await workspace({}, { env: { PEER_TOKEN: "secret" } });
  await ws.run(
    "scaffold",
    "a2a-consumer",
    "-n",
    "bridge",
    "-p",
    "0",
    "--url",
    peer.url,
    "--allow-private-network",
    "--auth-env",
    "PEER_TOKEN",
  );
  expect(readFileSync(join(ws.cwd, "bridge/README.md"), "utf8")).toContain("export PEER_TOKEN=");
  await ws.run("start", "bridge", "-d");

  const [{ capabilities }] = await ws.healthy();
  expect(capabilities.map(({ name }) => name).sort()).toEqual(["_1_1_name_next_line", "get-date", "get_date_2"]);
  expect(capabilities.find(({ name }) => name === "get-date")).toMatchObject({
    description: awkward,
    tags: ["a2a-bridge", awkward, "bridge"],
  });
  expect(await ws.call("_1_1_name_next_line", { message: "hi" })).toBe(`Bearer secret ${awkward}`);
});

test("the scaffold wires auth only if it is asked for, and reads no private address unless allowed", async () => {
  let schemes = [];
  const serve = vi.fn((_request, response) => response.end(JSON.stringify({ name: "a", authentication: { schemes } })));
  const { url } = await httpServer(serve);
  const plan = (options) => a2aConsumer.plan({ name: "b", language: typescript, tags: [], ...options });
  await expect(plan({ url })).rejects.toThrow("is on a private network");
  await expect(plan({})).rejects.toThrow("needs an agent");
  expect(await plan({ url, offline: true })).toMatchObject({
    secrets: [],
    notes: [expect.stringContaining("No card")],
  });
  expect(serve).not.toHaveBeenCalled();

  const allowed = () => plan({ url, "allow-private-network": true });
  expect(await allowed()).toMatchObject({ secrets: [], notes: [] });
  schemes = ["bearer"];
  expect(await allowed()).toMatchObject({ secrets: ["A2A_BEARER_TOKEN"], notes: [] });
  schemes = ["apiKey"];
  expect(await allowed()).toMatchObject({ secrets: [], notes: [expect.stringContaining("other than a bearer")] });
});

test("private addresses are told from public ones", () => {
  const inner = [
    "0.0.0.0",
    "10.1.2.3",
    "172.31.0.1",
    "192.168.0.1",
    "169.254.0.1",
    "100.64.0.1",
    "::",
    "::1",
    "fd00::1",
    "fe80::1",
    "::ffff:a00:1",
  ];
  const outer = ["172.32.0.1", "203.0.113.7", "2001:db8::1", "::ffff:cb00:7107"];
  expect([...inner, ...outer].filter(isPrivateAddress)).toEqual(inner);
});
