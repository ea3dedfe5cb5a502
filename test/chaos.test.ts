// The parts of `npm run chaos` that judge: each must be able to find fault.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { stopwatch } from "../chaos/agent/stopwatch.js";
import { REPLICAS, rightAnswer, summary, TIERS, tierAfter } from "../chaos/calls.js";
import { Audit, crashes, leftovers, listingProblem, wiringProblem } from "../chaos/checks.js";
import { describe as describeFault, planRounds } from "../chaos/faults.js";
import { Link } from "../chaos/link.js";
import { gate } from "./support/basics.js";

describe("the audit", () => {
  const [id, other] = ["#1-1;", "#2-1;"];
  const runs = TIERS.map((tier) => ({ type: "run", id, tier }));
  const call = (tool, outcome) => ({ type: "call", id, tool, size: 500, ...outcome });
  const answered = (tool, change = {}) => call(tool, { answer: summary(rightAnswer(call(tool, change))) });
  const failed = (began, message, more = {}) =>
    call("stream", { error: { code: "TOOL_FAILED", began, message }, ...more });
  const chunks = rightAnswer(call("stream"));
  const broken = (...read) =>
    failed("TIMEOUT", "it timed out", { partial: { count: read.length, text: summary(read) } });
  const overrun = (overMs, stallMs) => ({ type: "overrun", id, tier: "front", overMs, stallMs });

  it.each([
    ["right answers", [...runs, answered("write"), answered("read"), answered("stream")], []],
    ["failures that faults may cause", [failed("DECLINED", `declined ${id}`), broken(chunks[0], chunks[1])], []],
    ["another's answer", [answered("read", { id: other })], ["own answer"]],
    ["an answer that is cut short", [answered("read", { size: 499 })], ["own answer"]],
    ["another's error", [failed("DECLINED", `declined ${other}`)], ["own answer"]],
    ["an error that no fault explains", [failed("TOOL_FAILED", "x is not a function")], ["own answer"]],
    ["a stream that starts over", [broken(chunks[0], chunks[0])], ["own answer"]],
    ["a second run", [...runs, runs[2]], ["at most once"]],
    ["an answer without a run", [...runs.slice(0, -1), answered("write")], ["at most once"]],
    ["an overrun", [overrun(3000, 2800)], ["deadline"]],
    ["a stall", [overrun(3000, 2950)], []],
  ])("judges %s", (_name, entries, invariants) => {
    const audit = new Audit();
    for (const entry of entries) {
      audit.add(entry);
    }
    expect(audit.violations.map(({ invariant }) => invariant)).toEqual(invariants);
  });
});

it("the stopwatch tells late work from a stalled process, and reports work that never ends", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const overrunOf = (pass) => {
    const onOverrun = vi.fn();
    pass(stopwatch(100, onOverrun));
    return onOverrun.mock.calls.flat();
  };
  expect(overrunOf((stop) => vi.advanceTimersByTime(99) && stop())).toEqual([]);
  expect(overrunOf((stop) => vi.advanceTimersByTime(600) && stop())).toEqual([{ overMs: 500, stallMs: 0 }]);
  expect(overrunOf(() => vi.advanceTimersByTime(9000))).toEqual([{ overMs: 1000, stallMs: 0 }]);
  const stall = () => vi.spyOn(performance, "now").mockReturnValueOnce(performance.now() + 600);
  expect(overrunOf((stop) => stall() && stop())).toEqual([{ overMs: 500, stallMs: 500 }]);
});

it("a mesh has converged only when it is whole, wired, serving and listed", () => {
  const idsOf = (tier) => Array.from({ length: REPLICAS[tier] ?? 0 }, (_, n) => `${tier}-${n}`);
  const agents = TIERS.flatMap((tier, n) =>
    idsOf(tier).map((id) => ({ id, tier, providers: [idsOf(tierAfter(tier))], callers: idsOf(TIERS[n - 1]) })),
  );
  const problemWith = (change) => wiringProblem(agents.with(1, { ...agents[1], ...change }));
  expect([wiringProblem(agents), listingProblem(agents, agents.toReversed())]).toEqual([undefined, undefined]);
  expect(wiringProblem(agents.slice(0, -1))).toBe("back has 1 replicas");
  expect(problemWith({ providers: [["middle-0", "middle-1", "dead"]] })).toContain("front-0 is wired to");
  expect(problemWith({ callers: [] })).toBe("front-0 has served no call of driver-0");
  expect(listingProblem(agents, [...agents, { id: "dead" }])).toContain("dead");
});

it("a process must end when it is told to, and not before", () => {
  const processes = [
    { name: "crashed", pid: 2, running: false },
    { name: "killed", pid: 3, running: false, doomed: true },
    { name: "stubborn", pid: 4, running: true, doomed: true },
  ];
  expect(crashes(processes)).toMatchObject([{ detail: "crashed (process 2) ended by itself" }]);
  expect(leftovers(processes)).toMatchObject([{ detail: expect.stringContaining("stubborn") }]);
});

it("a seed decides the faults, which cover every kind and never make meshctl give an agent up", () => {
  const plan = (seed) => {
    const rounds = planRounds(seed);
    return Array.from({ length: 300 }, () => rounds.next().value).flat();
  };
  const faults = plan("a");
  expect(plan("a").map(describeFault)).toEqual(faults.map(describeFault));
  expect(plan("b").map(describeFault)).not.toEqual(faults.map(describeFault));
  expect(new Set(faults.slice(0, 32).map(({ kind }) => kind)).size).toBe(16);
  for (const tier of TIERS) {
    const endings = faults.filter((fault) => fault.tier === tier && /kill|restart/.test(fault.kind));
    expect(endings.map(({ kind }) => kind).join()).not.toMatch(/(agent: kill[^,]*,){5}/);
  }
});

it("a link holds bytes back, loses answers after the work is done, and cuts", async () => {
  const heard = [];
  const server = createServer((socket) =>
    socket.on("error", () => {}).on("data", (data) => heard.push(`${data}`) && socket.write(data)),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const link = new Link(server.address().port);
  const port = await link.listen("127.0.0.1");
  onTestFinished(() => void [link, server].map((each) => each.close()));
  const send = (text) => {
    const socket = connect(port, "127.0.0.1").on("error", () => {});
    socket.write(text);
    return once(socket, "data").then(String, ({ code }) => code);
  };

  const [held, healed] = [gate(), gate()];
  // biome-ignore lint/suspicious/noThenProperty: it shows when the link has begun to wait
  link.hold({ then: (resume) => held.open() ?? healed.then(resume) });
  const first = send("first");
  await held;
  link.heal();
  expect(await send("second")).toBe("second");
  healed.open();
  expect(await first).toBe("first");
  link.loseAnswers(1);
  expect(await send("done")).toBe("ECONNRESET");
  link.cut();
  expect(await send("never")).toBe("ECONNRESET");
  expect(heard).toEqual(["second", "first", "done"]);
});
