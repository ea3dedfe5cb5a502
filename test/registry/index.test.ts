import fc from "fast-check";
import { expect, it, vi } from "vitest";
import { checkRegistration } from "../../src/protocol/registration.js";
import { compileSelector, rank } from "../../src/protocol/selection.js";
import { Directory } from "../../src/registry/directory/directory.js";
import { WiringEncoder } from "../../src/registry/directory/wiring-encoder.js";
import { createLogger } from "../../src/system/log.js";

const wiringOf = (member) => JSON.parse(new WiringEncoder().whole(member, {}).json);

function directory() {
  const store = { put: vi.fn(), delete: vi.fn() };
  const it = new Directory({ expiryMs: 20_000, retentionMs: 1e6 }, store, createLogger("error"));
  return { it, store, register: (body) => it.register(checkRegistration({ http_port: 1, ...body }).registration) };
}

/** Works out from nothing which tools are available, to hold the incremental index to. */
function availableFromScratch(members) {
  const offerings = members
    .flatMap((member) => member.offerings)
    .map((offering) => ({ ...offering, unavailable: undefined }));
  let available = [];
  for (let size = -1; size !== available.length; ) {
    size = available.length;
    available = offerings.filter((offering) =>
      offering.tool.dependencies.every((needed) => !needed.required || best(needed, offering, available).length > 0),
    );
  }
  return available;
}
const best = (selector, consumer, offerings) => {
  const others = offerings.filter(({ tool }) => tool !== consumer.tool);
  return rank(compileSelector(selector, consumer.namespace), others).ranked.map(({ candidate }) => candidate.agentId);
};

it("after any changes, wires as ranking from scratch would, and wakes exactly those whose wiring changed", () => {
  const capability = fc.constantFrom("a", "b", "c", "d");
  const dependency = fc.record({
    capability,
    required: fc.boolean(),
    tags: fc.constantFrom([], ["x"], ["+x"], ["-x"]),
  });
  const tool = fc.record({
    capability,
    tags: fc.constantFrom([], ["x"]),
    dependencies: fc.array(dependency, { maxLength: 2 }),
  });
  const change = fc.record({
    id: fc.constantFrom("p", "q", "r", "s", "t"),
    tools: fc.option(fc.array(tool, { maxLength: 3 }), { freq: 4 }),
  });

  fc.assert(
    fc.property(fc.array(change, { minLength: 5, maxLength: 25 }), (changes) => {
      const { it, register } = directory();
      for (const { id, tools } of changes) {
        const others = [...it.members.values()].filter((member) => member.healthy && member.id !== id);
        const before = others.map((member) =>
          JSON.stringify(wiringOf(Object.assign(member, { wiringPending: false }))),
        );
        const joins = !it.members.get(id)?.healthy;
        if (tools) {
          register({ agent_id: id, tools: tools.map((each, n) => ({ ...each, function_name: `f${n}` })) });
        } else if (!joins) {
          it.withdraw(it.members.get(id), "unregister", "");
        }

        const healthy = [...it.members.values()].filter((member) => member.healthy);
        const available = availableFromScratch(healthy);
        for (const offering of healthy.flatMap((member) => member.offerings)) {
          for (const need of offering.needs) {
            expect(need.query.best.map(({ candidate }) => candidate.agentId)).toEqual(
              best(need.selector, offering, available),
            );
          }
        }
        for (const [n, member] of others.entries()) {
          const changed = JSON.stringify(wiringOf(member)) !== before[n];
          // A provider that re-registers may change in ways, such as its tags, that only some wirings show.
          if (changed || joins || !tools) {
            expect(member.wiringPending).toBe(changed);
          }
        }
      }
    }),
  );
});

it("refills a full list of runners-up when one leaves", () => {
  const { it, register } = directory();
  const consumer = register({ agent_id: "c", tools: [{ function_name: "f", dependencies: [{ capability: "x" }] }] });
  const providers = Array.from({ length: 40 }, (_, n) =>
    register({ agent_id: `p${10 + n}`, tools: [{ function_name: "x", capability: "x" }] }),
  );
  it.withdraw(providers[0], "unregister", "");
  const [{ agent_id, runners_up }] = wiringOf(consumer).dependencies_resolved.f;
  expect([agent_id, runners_up.length, runners_up.at(-1).agent_id]).toEqual(["p11", 31, "p42"]);
});

it("follows a chain of required dependencies longer than the call stack allows", () => {
  const { register } = directory();
  const link = (n, needed) => ({
    agent_id: `a${n}`,
    tools: [{ function_name: "f", capability: `c${n}`, dependencies: [{ capability: `c${needed}`, required: true }] }],
  });
  const chain = Array.from({ length: 8000 }, (_, n) => register(link(n, n + 1)));
  expect(register(link(8000, 0)).problem).toContain("cycle");
  register({ agent_id: "root", tools: [{ function_name: "f", capability: "c8000" }] });
  expect(chain[0].offerings[0].unavailable).toBeUndefined();
});

it("writes to the store on a change, never for a heartbeat", () => {
  const { it, store, register } = directory();
  it.touch(register({ agent_id: "a" }));
  register({ agent_id: "a" });
  expect(store.put).toHaveBeenCalledTimes(1);
  register({ agent_id: "a", version: "2" });
  expect(store.put).toHaveBeenCalledTimes(2);
});

it("expires nobody for a silence that was the registry's own", () => {
  const { it, register } = directory();
  const member = Object.assign(register({ agent_id: "a" }), { expiresAt: 0 });
  it.sweep(true);
  it.sweep();
  expect(member.healthy).toBe(true);
});

it("lets a late heartbeat win if it comes before the sweep", () => {
  const { it, register } = directory();
  const [beating, silent] = ["a", "b"].map((agent_id) => Object.assign(register({ agent_id }), { expiresAt: 0 }));
  it.touch(beating);
  it.sweep();
  expect([beating.healthy, silent.healthy]).toEqual([true, false]);
});

it("keeps at most 10,000 events, for a day", () => {
  const { it, register } = directory();
  const member = register({ agent_id: "a" });
  const kept = (type) => it.events.list({ type }).length > 0;
  for (let n = 0; n < 10_000; n++) {
    it.events.add("update", member, {});
  }
  expect([kept("register"), kept("update")]).toEqual([false, true]);

  const now = Date.now();
  const keptAfter = (hours) => {
    vi.spyOn(Date, "now").mockReturnValue(now + hours * 3_600_000);
    it.sweep();
    return kept("update");
  };
  expect([23, 25].map(keptAfter)).toEqual([true, false]);
});
