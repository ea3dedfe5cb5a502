import { EventEmitter } from "node:events";
import { request } from "node:http";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { EventReader } from "../../src/net/sse.js";
import { watchEventReader } from "../../src/net/watch-events.js";
import { checkRegistration } from "../../src/protocol/registration.js";
import { rank } from "../../src/protocol/selection.js";
import { Directory } from "../../src/registry/directory/directory.js";
import { withinLimit } from "../../src/registry/directory/member.js";
import { PushQueue } from "../../src/registry/directory/push-queue.js";
import { WiringEncoder } from "../../src/registry/directory/wiring-encoder.js";
import { serveWatch } from "../../src/registry/routes/watch.js";
import { createLogger } from "../../src/system/log.js";
import { answerTo, http } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";

// With these, a few agents fill a ranking, use up its reserve and take a wiring over its limit.
vi.mock("../../src/protocol/limits.js", async (original) => ({
  LIMITS: { ...(await original()).LIMITS, providersPerDependency: 3, toolsPerLlmFilter: 5, wiringBytes: 60_000 },
}));

/** An agent's end of a watch stream, in the shape of the response that the registry writes to. */
class Stream extends EventEmitter {
  writableNeedDrain = false;
  events = [];
  #reader = watchEventReader({
    onWiring: (wiring) => Object.assign(this, { wiring: deepFreeze(wiring) }),
    onTrust: (trust) => Object.assign(this, { trust }),
  });

  writeHead() {}
  flushHeaders() {}
  write(text) {
    expect(this.writableNeedDrain).toBe(false);
    this.events.push(/^event: (\w+)/.exec(text)[1]);
    this.#reader.write(Buffer.from(text));
  }
  drain() {
    this.writableNeedDrain = false;
    this.emit("drain");
  }
  end() {
    this.emit("close");
  }
  destroy() {
    this.destroyed = true;
    this.emit("close");
  }
}

function deepFreeze(value) {
  if (typeof value === "object" && !Object.isFrozen(value)) {
    Object.values(Object.freeze(value)).forEach(deepFreeze);
  }
  return value;
}

/** A registry without HTTP, whose rounds of pushes run when the test says so. */
function registry() {
  const directory = new Directory(
    { expiryMs: 1e6, retentionMs: 1e6 },
    { put() {}, delete() {} },
    createLogger("error"),
  );
  const due = new Set();
  directory.pushes.add = (push) => due.add(push);
  const security = {
    announcement: { entities: [] },
    trustFor: ({ rotation }) => ({ ...security.announcement, rotation }),
  };
  return {
    directory,
    security,
    register(body, entity = "us") {
      const { registration } = checkRegistration({ http_host: "127.0.0.1", http_port: 1, ...body });
      return directory.register(registration, { entity, id: body.agent_id });
    },
    watch(member, wantsChanges = true) {
      const stream = new Stream();
      serveWatch({ directory, security }, member, stream, wantsChanges);
      return stream;
    },
    push() {
      const encoder = new WiringEncoder();
      for (const push of due) {
        due.delete(push);
        push(encoder);
      }
    },
    wholeWiring(member) {
      const { json } = new WiringEncoder().whole(member, { trust: security.trustFor(member), revision: member.digest });
      return json && JSON.parse(json);
    },
    close() {
      for (const member of directory.members.values()) {
        member.watcher?.close();
      }
    },
  };
}

const often = (usual, other) => fc.oneof({ arbitrary: fc.constant(usual), weight: 5 }, { arbitrary: other, weight: 1 });
const capability = often("a", fc.constantFrom("b", "llm"));
const selector = {
  capability,
  tags: often([], fc.constantFrom(["x"], ["+x"], ["-x"])),
  namespace: fc.constantFrom(undefined, "*"),
  entity: often(undefined, fc.constantFrom("*", "them")),
};
const functionName = fc.constantFrom("f", "g", "__proto__");
const offer = fc.record({
  function_name: functionName,
  capability,
  tags: fc.constantFrom([], ["x"]),
  version: often("1.0.0", fc.constant("2.0.0")),
  outputSchema: often(undefined, fc.constant({ type: "object" })),
  kwargs: often(undefined, fc.constantFrom({ vendor: "v" }, { padding: "x".repeat(15_000) })),
  dependencies: often([], fc.constant([{ capability: "llm", required: true }])),
});
const consumption = fc.record({
  function_name: functionName,
  dependencies: fc.array(fc.record({ ...selector, required: fc.boolean() }), { maxLength: 2 }),
  llm_provider: fc.option(fc.record(selector), { freq: 2 }),
  llm_filter: fc.option(
    fc.record({
      filter: fc.array(fc.record(selector), { minLength: 1, maxLength: 2 }),
      filter_mode: fc.constantFrom("all", "best_match", "*", "per_agent"),
    }),
    { freq: 2 },
  ),
});
const providerId = fc.nat(11).map((n) => `p${n}`);
const consumerId = fc.constantFrom("c0", "c1", "c2");
const provider = fc.record({
  agent_id: providerId,
  name: fc.constantFrom("one", "two", "three"),
  namespace: often("default", fc.constant("other")),
  heartbeat_interval: often(5, fc.constant(undefined)),
  canary: often(undefined, fc.constantFrom({ percent: 5 }, { percent: 50 }, { percent: 5, aborted: "no" })),
  tools: fc.array(offer, { minLength: 1, maxLength: 2 }),
});
const consumer = fc.record({
  agent_id: consumerId,
  features: often(["canaries"], fc.constant([])),
  tools: fc.array(consumption, { minLength: 1, maxLength: 2 }),
});
const step = (kind, weight, fields = {}) => ({ weight, arbitrary: fc.record({ kind: fc.constant(kind), ...fields }) });
const anyStep = fc.oneof(
  step("register", 10, { body: provider, entity: often("us", fc.constant("them")) }),
  step("register", 2, { body: consumer }),
  step("amend", 2, { id: providerId, change: fc.constantFrom({ namespace: "other" }, { heartbeat_interval: null }) }),
  step("leave", 6, { id: often(undefined, consumerId).chain((id) => (id ? fc.constant(id) : providerId)) }),
  step("reconnect", 1, { id: consumerId, wantsChanges: often(true, fc.constant(false)) }),
  step("congest", 1, { id: consumerId }),
  step("drain", 3, { id: consumerId }),
  step("rotate", 1, { id: consumerId }),
  step("setRights", 1, {
    rights: fc.constantFrom({ restricted: false }, { restricted: true }, { restricted: true, mayOffer: ["a"] }),
  }),
);

/** Takes one step. `streams` has each consumer's latest stream by its id. */
function take({ kind, id, body, entity, change, wantsChanges, rights }, mesh, streams) {
  const { directory, security } = mesh;
  const member = directory.members.get(id);
  if (kind === "register") {
    const joined = mesh.register(body, entity);
    if (body.agent_id.startsWith("c") && !joined.watcher) {
      streams.set(joined.id, mesh.watch(joined));
    }
  } else if (kind === "setRights") {
    security.announcement = { entities: [], restricted: rights.restricted ? ["them"] : [] };
    for (const each of directory.members.values()) {
      each.wake();
    }
    directory.setEntities("us", new Map([["them", rights]]));
  } else if (member?.healthy) {
    const actions = {
      amend: () => mesh.register({ ...member.record.registration, ...change }, member.entity),
      leave: () => directory.withdraw(member, "unregister", ""),
      reconnect: () => streams.set(id, mesh.watch(member, wantsChanges)),
      // A stream that has had no write cannot be full.
      congest: () => Object.assign(streams.get(id), { writableNeedDrain: streams.get(id).events.length > 0 }),
      drain: () => streams.get(id).drain(),
      rotate: () => Object.assign(member, { rotation: member.rotation + 1 }).wake(),
    };
    actions[kind]();
  }
}

it("after any changes, an agent has the registry's wiring, or is known to be waiting for it", () => {
  const events = new Set();
  const bursts = fc.array(fc.array(anyStep, { minLength: 1, maxLength: 4 }), { minLength: 25, maxLength: 40 });
  const start = fc.tuple(fc.array(provider, { minLength: 12 }), fc.array(consumer, { minLength: 3 }));
  const idsOf = (ranking) => ranking.map(({ candidate }) => candidate.agentId);
  const property = fc.property(start, bursts, (agents, bursts) => {
    const mesh = registry();
    const { index, members } = mesh.directory;
    const streams = new Map();
    mesh.directory.setEntities("us", new Map([["them", { restricted: true }]]));
    for (const burst of [agents.flat().map((body) => ({ kind: "register", body })), ...bursts]) {
      for (const each of burst) {
        take(each, mesh, streams);
      }
      mesh.push();

      for (const { best, matcher, capability, limit } of index.queriesAbout()) {
        expect(idsOf(best)).toEqual(idsOf(withinLimit(rank(matcher, index.offerings(capability)).ranked, limit)));
      }
      for (const [id, stream] of streams) {
        const member = members.get(id);
        const whole = member?.healthy && mesh.wholeWiring(member);
        if (whole && !(stream.writableNeedDrain && member.wiringPending)) {
          expect(stream.wiring).toEqual(whole);
          expect(stream.trust.restricted).toEqual(mesh.security.announcement.restricted);
          expect(member.wiringPending).toBe(false);
        } else if (member?.healthy) {
          expect(member.wiringPending).toBe(true);
        }
        events.add(stream.events.at(-1));
      }
    }
    mesh.close();
  });
  // For a longer search: SEED=1 RUNS=1000 npx vitest run --project default FILE --testTimeout 0
  fc.assert(property, { seed: Number(process.env.SEED ?? 2026), numRuns: Number(process.env.RUNS ?? 30) });
  expect([...events]).toEqual(expect.arrayContaining(["wiring", "changes"]));
});

const offers = (agent_id) => ({ agent_id, tools: [{ function_name: "fx", capability: "fx" }] });
const shop = { agent_id: "shop", tools: [{ function_name: "quote", dependencies: [{ capability: "fx" }] }] };

describe("a watch stream", () => {
  it("says only what has changed if it is asked to, and otherwise repeats the whole wiring", async () => {
    const mesh = await testMesh();
    const watch = async (id, query) => {
      await mesh.register(id, shop.tools);
      const events = [];
      const reader = new EventReader(({ event, data }) => events.push([event, JSON.parse(data)]));
      const response = await answerTo(request(`${mesh.url}/watch/${id}${query}`).end());
      response.on("data", (chunk) => reader.write(chunk)).on("error", () => {});
      await expect.poll(() => events).toHaveLength(1);
      return events;
    };
    for (const id of ["fx-1", "fx-2", "fx-3"]) {
      await mesh.register(id, offers(id).tools, { name: id });
    }
    const asking = await watch("asking", "?changes=true");
    const plain = await watch("plain", "");
    await http(`${mesh.url}/agents/fx-1`, { method: "DELETE" });

    await expect
      .poll(() => asking[1])
      .toEqual(["changes", { dependencies: [{ tool: "quote", position: 0, providers: [[1, 3, -1]] }] }]);
    await expect
      .poll(() => plain[1])
      .toMatchObject(["wiring", { dependencies_resolved: { quote: [{ agent_id: "fx-2" }] } }]);
  });

  it("has an event for changes that cancel out, since a heartbeat's reply may have shown one of them", () => {
    const mesh = registry();
    const stream = mesh.watch(mesh.register(shop));
    mesh.push();
    mesh.directory.withdraw(mesh.register(offers("fx")), "unregister", "");
    mesh.push();
    expect(stream.events).toEqual(["trust", "wiring", "changes"]);
    mesh.close();
  });

  it("holds back all changes from a reader that has fallen behind, and cuts it off when it is replaced", () => {
    const mesh = registry();
    const member = mesh.register(shop);
    const stream = mesh.watch(member);
    mesh.push();
    stream.writableNeedDrain = true;
    for (const id of ["fx-1", "fx-2", "fx-3"]) {
      mesh.register(offers(id));
      mesh.push();
    }
    expect(member.wiringPending).toBe(true);
    stream.drain();
    mesh.push();
    expect(stream.events).toEqual(["trust", "wiring", "changes"]);

    stream.writableNeedDrain = true;
    mesh.watch(member);
    expect(stream.destroyed).toBe(true);
    mesh.close();
  });

  it("has changes of its own if it was further behind than others with the same selector", () => {
    const mesh = registry();
    mesh.register(offers("fx-1"));
    const members = ["prompt", "slow"].map((agent_id) => mesh.register({ ...shop, agent_id }));
    const [prompt, slow] = members.map((member) => mesh.watch(member));
    mesh.push();
    slow.writableNeedDrain = true;
    mesh.register(offers("fx-2"));
    mesh.push();
    mesh.register(offers("fx-3"));
    slow.drain();
    mesh.push();
    expect([prompt.wiring, slow.wiring]).toEqual(members.map(mesh.wholeWiring));
    mesh.close();
  });

  it.each([
    ["come before any wiring", "", {}],
    ["name an unknown dependency", "{}", { dependencies: [{ tool: "f", position: 0, providers: [] }] }],
    ["keep tools that it never had", "{}", { llm_tools: [{ tool: "f", tools: [[0, 1]] }] }],
    ["are no object", "{}", 7],
  ])("is ended by changes that %s", (_what, wiring, changes) => {
    const reader = watchEventReader({ onWiring() {} });
    reader.write(Buffer.from(wiring && `event: wiring\ndata: ${wiring}\n\n`));
    const event = Buffer.from(`event: changes\ndata: ${JSON.stringify(changes)}\n\n`);
    expect(() => reader.write(event)).toThrow("The registry sent changes");
  });
});

it("writes to each stream once for a burst, and again for a change that came after its write", async () => {
  const queue = new PushQueue();
  const pushes = Array.from({ length: 250 }, () => vi.fn());
  const change = () => {
    for (const push of pushes) {
      queue.add(push);
    }
  };
  pushes[149].mockImplementationOnce(change);
  change();
  change();
  await expect.poll(() => pushes.map(({ mock }) => mock.calls.length).join("")).toBe("2".repeat(150) + "1".repeat(100));
});
