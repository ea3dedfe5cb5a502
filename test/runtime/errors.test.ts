import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { AccessDeniedError, mesh as api, MeshError, ToolError, z } from "../../src/index.js";
import { describeFailure, FAILURE_KEY, readFailure } from "../../src/protocol/failures.js";
import { HEADER } from "../../src/protocol/headers.js";
import { agentFile, workspace } from "../support/cli.js";
import { rawCall, testMesh, text } from "../support/mesh.js";
import { collect } from "../support/vendor.js";

const relay = (name, dependency) => ({ name, dependencies: [dependency], execute: (args, next) => next(args) });
const throwing = (thrown) => () => {
  throw thrown;
};
const NO_SEATS = { code: "NO_SEATS", data: { left: 0, flights: ["TP1"] }, hint: "Try tomorrow." };

/** What a caller gets through two agents that pass a call on to `back`. */
async function threeHops(back, dependency = {}) {
  const mesh = await testMesh();
  await mesh.agent("back", { name: "book", ...back });
  await mesh.agent("middle", relay("arrange", { capability: "book", ...dependency }));
  await mesh.agent("front", relay("plan", "arrange"));
  const error = await (await mesh.proxy("plan"))().catch((error) => error);
  expect([error.constructor, error.code]).toEqual([ToolError, "TOOL_FAILED"]);
  return error;
}

describe("over three hops", () => {
  const at = { agent: "back", tool: "book", ran: true };
  const circular = {};
  circular.self = circular;

  it.each([
    ["a MeshError", new MeshError("Sold out.", NO_SEATS), NO_SEATS],
    ["another error, without its data", Object.assign(new Error("Sold out."), NO_SEATS), { code: "NO_SEATS" }],
    ["a code that is a number", Object.assign(new Error("Sold out."), { code: 7 }), {}],
    ["a string", "Sold out.", {}],
    ["data that is no JSON", new MeshError("Sold out.", { code: "X", data: circular }), { code: "X" }],
    ["data that is too large", new MeshError("Sold out.", { code: "X", data: "x".repeat(70_000) }), { code: "X" }],
    ["data that is falsy", new MeshError("Sold out.", { code: "X", data: 0 }), { code: "X", data: 0 }],
  ])("%s keeps its meaning", async (_name, thrown, remote) => {
    const error = await threeHops({ execute: throwing(thrown) });
    expect([error.message, error.hint, error.remote]).toEqual(["Sold out.", remote.hint, { ...remote, ...at }]);
  });

  it("a timeout says that the tool may have run", async () => {
    const execute = () => new Promise((resolve) => api.context().signal.addEventListener("abort", resolve));
    const { remote } = await threeHops({ execute }, { timeout: 0.1 });
    expect(remote).toMatchObject({ ...at, code: "TIMEOUT", ran: "maybe" });
  });

  it.each([
    ["ACCESS_DENIED", { authRequired: true }],
    ["INVALID_ARGUMENTS", { parameters: z.object({ n: z.number() }) }],
  ])("%s says that it did not", async (code, options) => {
    expect((await threeHops({ ...options, execute() {} })).remote).toEqual({ ...at, code, ran: false });
  });
});

it("an error that a handler wraps begins anew there", async () => {
  const mesh = await testMesh();
  await mesh.agent("back", { name: "book", execute: throwing(new MeshError("Sold out.", NO_SEATS)) });
  const execute = (_args, book) =>
    book().catch((cause) => Promise.reject(new MeshError("No trip.", { code: "NO_TRIP", cause })));
  await mesh.agent("front", { name: "plan", dependencies: ["book"], execute });
  const { remote } = await (await mesh.proxy("plan"))().catch((error) => error);
  expect(remote).toEqual({ code: "NO_TRIP", agent: "front", tool: "plan", ran: true });
});

it.each([
  ["passes on a refusal", (_args, guarded) => guarded()],
  ["throws the class of one", throwing(new AccessDeniedError("No."))],
  ["throws the text of one", throwing(new Error('{"error":"dependency_unavailable","capability":"x"}'))],
])("a tool that has run and %s is not run again elsewhere", async (_name, handler) => {
  const mesh = await testMesh();
  await mesh.agent("back", { name: "guarded", authRequired: true, execute() {} });
  let runs = 0;
  const execute = (...given) => {
    runs++;
    return handler(...given);
  };
  for (let n = 0; n < 2; n++) {
    await mesh.agent("front", { name: "plan", dependencies: ["guarded"], execute });
  }
  await expect((await mesh.proxy("plan"))()).rejects.toBeInstanceOf(ToolError);
  expect(runs).toBe(1);
});

it("a rate limit that is sent as a status is not tried on the next provider", async () => {
  const mesh = await testMesh();
  const failure = { code: "RATE_LIMITED", retryAfter: 5, agent: "first", tool: "t", ran: false };
  const body = JSON.stringify({ error: { message: "Slow down.", data: { [FAILURE_KEY]: failure } } });
  await mesh.fake("first", { capability: "t" }, ({ response }) => response.writeHead(429).end(body));
  const second = await mesh.fake("second", { capability: "t" }, ({ reply }) => reply(text("ok")));
  expect((await (await mesh.proxy("t"))().catch((error) => error)).remote).toEqual(failure);
  expect(second.requests).toEqual([]);
});

it("a stream, a resource and a provider that is not ours all say where the error began", async () => {
  const mesh = await testMesh();
  const error = new MeshError("Sold out.", NO_SEATS);
  const shop = mesh.create("shop").addResource({ name: "seats", uri: "shop://seats", execute: throwing(error) });
  await shop
    .addTool({
      name: "t",
      async *execute() {
        yield 1;
        throw error;
      },
    })
    .start();
  await mesh.fake("python", { capability: "p" }, ({ reply }) => reply({ ...text("boom"), isError: true }));
  const [ours, theirs] = [await mesh.proxy("t"), await mesh.proxy("p")];
  const remoteOf = (work) => work.catch(({ remote }) => remote);
  expect(await remoteOf(collect(ours.stream()))).toEqual({ ...NO_SEATS, agent: "shop", tool: "t", ran: true });
  expect(await remoteOf(ours.readResource("shop://seats"))).toEqual({
    ...NO_SEATS,
    agent: "shop",
    tool: "seats",
    ran: true,
  });
  expect(await remoteOf(theirs())).toEqual({ agent: "python", tool: "p", ran: true });
  expect((await rawCall(shop, "t")).content).toEqual(text("Sold out.").content);
});

it("names what is missing or malformed, with the message as it was written", async () => {
  const mesh = await testMesh();
  await mesh
    .create("shop")
    .addTool({ name: "bare", execute: throwing(new MeshError("No options.")) })
    .addTool({ name: "object", execute: throwing({ code: "PLAIN", message: "An object." }) })
    .addPrompt({ name: "empty", execute() {} })
    .start();
  const shop = await mesh.proxy("bare");
  const failures = [shop(), shop.callTool("object"), shop.getPrompt("empty"), shop.callTool("absent")].map((work) =>
    work.catch(({ message, remote }) => [message, remote.code, remote.tool, remote.ran]),
  );
  expect(await Promise.all(failures)).toEqual([
    ["No options.", "TOOL_FAILED", "bare", true],
    ["An object.", "PLAIN", "object", true],
    ["The prompt empty must give a text, or a list of { role, content }.", "INVALID_RESULT", "empty", true],
    [expect.stringContaining('shop has no tool "absent".'), "NOT_FOUND", "absent", false],
  ]);
});

it("a provider takes a caller that leaves at the deadline to have timed out", async () => {
  const inbound = (await testMesh()).create("shop").runtime.inbound;
  const reasonAt = (budget) => {
    const client = { origin: "mesh", headers: { [HEADER.budget]: budget } };
    const call = inbound.open({ agentName: "shop", name: "t", hop: "shop:t" }, { client, args: {} });
    call.callerLeft();
    return call.signal.reason.code;
  };
  expect([reasonAt("20"), reasonAt("60000")]).toEqual(["TIMEOUT", "CANCELLED"]);
});

it("any value can be thrown, and any value read as a failure", () => {
  const here = { agent: "a", tool: "t", ran: true };
  const anything = fc.anything({ withBigInt: true, withNullPrototype: true, withDate: true });
  const fields = fc.record({ code: anything, data: anything, hint: anything, retryAfter: anything, ran: anything });
  fc.assert(
    fc.property(anything, fields, (thrown, given) => {
      for (const error of [thrown, new MeshError("m", given)]) {
        const sent = JSON.parse(JSON.stringify({ [FAILURE_KEY]: describeFailure(error, here) }));
        expect(readFailure(sent)).toEqual(sent[FAILURE_KEY]);
      }
      const { code = "", hint = "", retryAfter = 0, ran } = readFailure({ [FAILURE_KEY]: { ...here, ...given } });
      expect([typeof code, typeof hint, typeof retryAfter]).toEqual(["string", "string", "number"]);
      expect([true, false, "maybe"]).toContain(ran);
    }),
  );
});

it("meshctl call shows the agent, the code and the hint once", async () => {
  const back = agentFile(
    "back",
    `{ name: "book", execute() { throw new MeshError("Sold out.", ${JSON.stringify({ ...NO_SEATS, retryAfter: 60 })}); } }`,
  );
  const cli = await workspace({
    "back.ts": `import { MeshError } from "meshctl";\n${back}`,
    "front.ts": agentFile("front", `{ name: "plan", dependencies: ["book"], execute: (args, book) => book(args) }`),
  });
  await cli.run("start", "back.ts", "front.ts", "-d");
  const { stdout, stderr, exitCode } = await cli.spawn(["call", "plan"]);
  expect([JSON.parse(stdout), exitCode]).toEqual([{ ...text("Sold out."), isError: true }, 1]);
  expect(stderr.split("\n")).toEqual([
    "Error: plan failed: Sold out.",
    "From: back:book",
    "Code: NO_SEATS",
    'Data: {"left":0,"flights":["TP1"]}',
    "Retry after: 60 s",
    "Try tomorrow.",
  ]);
  const allowed = JSON.parse((await cli.run("call", "plan", "--allow-error")).stdout);
  expect(allowed._meta[FAILURE_KEY]).toMatchObject(NO_SEATS);
});
