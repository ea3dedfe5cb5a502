import { describe, expect, it, vi } from "vitest";
import { checkRegistration } from "../../src/protocol/registration.js";
import { Directory } from "../../src/registry/directory/directory.js";
import { createLogger } from "../../src/system/log.js";
import { logged } from "../support/basics.js";

vi.mock("../../src/protocol/limits.js", async (original) => {
  const { LIMITS } = await original();
  return { LIMITS: { ...LIMITS, agents: 4, departedAgents: 6, departedBytes: 50_000, claimHolders: 8 } };
});

const OURS = { entity: "us", id: "spiffe://us/agent" };
const PARTNER = { entity: "them", id: "spiffe://them/agent" };

/** A directory over a store that is a map. */
function replica(stored = new Map()) {
  const store = {
    cluster: { shareHeartbeat() {} },
    put: (record) => stored.set(record.registration.agent_id, record),
    delete: (id) => stored.delete(id),
  };
  const directory = new Directory({ expiryMs: 20_000, retentionMs: 1e6 }, store, createLogger("warn"));
  const join = (agent_id, more = {}, identity = OURS) =>
    directory.register(checkRegistration({ agent_id, http_port: 1, ...more }).registration, identity);
  const visit = (id, more = {}, identity = OURS) =>
    directory.withdraw(join(id, more, identity), "unregister", "it said goodbye");
  const restrictPartner = () => directory.setEntities("us", new Map([["them", { restricted: true }]]));
  return { directory, stored, join, visit, restrictPartner, ids: () => [...directory.members.keys()] };
}

const offering = (capability, description = "") => ({
  tools: [{ function_name: capability, capability, description }],
});
const numbered = (prefix, from, to) => Array.from({ length: to - from }, (_, n) => `${prefix}-${from + n}`);

describe("departed agents", () => {
  it("are kept three to a name, in each namespace and entity", () => {
    const { visit, ids, stored } = replica();
    visit("staged", { name: "job", namespace: "staging" });
    visit("theirs", { name: "job" }, PARTNER);
    for (const id of numbered("job", 0, 20)) {
      visit(id, { name: "job" });
    }
    expect(ids()).toEqual(["staged", "theirs", ...numbered("job", 17, 20)]);
    expect([...stored.keys()]).toEqual(ids());
  });

  it.each([
    ["number", "", 6],
    ["size", "x".repeat(20_000), 2],
  ])("are bounded in %s, and the latest stay", (_, description, kept) => {
    const { visit, ids } = replica();
    for (const id of numbered("job", 0, 20)) {
      visit(id, offering("work", description));
    }
    expect(ids()).toEqual(numbered("job", 20 - kept, 20));
  });

  it("take no room from live ones, and count as live again when they are back", () => {
    const { visit, join, directory } = replica();
    for (const id of numbered("gone", 0, 6)) {
      visit(id);
    }
    for (const id of ["gone-0", "a", "b", "c"]) {
      expect(join(id).healthy).toBe(true);
    }
    expect([join("d"), join("gone-1")]).toEqual(Array(2).fill({ problem: "the mesh is full at 4 agents" }));
    expect(join("a", { version: "2.0.0" }).healthy).toBe(true);
    directory.withdraw(directory.members.get("b"), "unregister", "it said goodbye");
    expect(join("d").healthy).toBe(true);
    expect(directory.members.get("gone-0").healthy).toBe(true);
  });

  it("keep a name from a partner past every bound, and over a restart", () => {
    const first = replica();
    first.restrictPartner();
    first.visit("job-0", { name: "job", ...offering("pay", "x".repeat(60_000)) });
    for (const id of numbered("job", 1, 10)) {
      first.visit(id, { name: "job", ...offering("work") });
    }
    expect(JSON.stringify(first.stored.get("job-0")).length).toBeLessThan(1000);

    const second = replica(first.stored);
    second.directory.restore([...first.stored.values()]);
    second.restrictPartner();
    second.directory.finishRestoring();
    for (const { directory, join, ids } of [first, second]) {
      expect(ids()).toEqual(["job-0", ...numbered("job", 7, 10)]);
      const [tool] = join("rival", offering("pay"), PARTNER).offerings;
      expect(directory.partners.standing(tool, { capability: "pay" }, { entity: "us" })).toEqual({
        withheld: expect.stringContaining("we offer pay ourselves"),
      });
    }
  });

  it("that hold claims have a bound too, and the log says when it is passed", () => {
    const { visit, ids, restrictPartner } = replica();
    restrictPartner();
    for (const id of numbered("job", 0, 15)) {
      visit(id, offering(id));
    }
    expect(ids()).toEqual(numbered("job", 1, 15));
    expect(logged()).toContain("job-0 is forgotten, so partners may offer what it did");
  });
});

describe("a replica", () => {
  it("writes back a change that the store has lost, even if the clock has gone back", () => {
    const { directory, join, stored } = replica();
    const { record: old } = join("a", { version: "1.0.0" });
    vi.spyOn(Date, "now").mockReturnValue(old.updatedAt - 60_000);
    join("a", { version: "2.0.0" });
    stored.set("a", old);
    directory.adopt(old);
    expect(stored.get("a").registration.version).toBe("2.0.0");
    expect(directory.members.get("a").record).toBe(stored.get("a"));
  });

  it("does not take back an agent that it has forgotten", () => {
    const { directory, join, visit, stored } = replica();
    const { record: old } = join("job-0", { name: "job" });
    for (const id of numbered("job", 0, 5)) {
      visit(id, { name: "job" });
    }
    expect(stored.has("job-0")).toBe(false);
    directory.adopt(old);
    expect([directory.members.get("job-0").healthy, stored.get("job-0").status]).toEqual([false, "unhealthy"]);
  });

  it("unwires an agent that another has purged before it heard that it left", () => {
    const { directory, join, ids } = replica();
    join("fx", offering("fx"));
    const shop = join("shop", { tools: [{ function_name: "quote", dependencies: [{ capability: "fx" }] }] });
    directory.adoptPurge("fx");
    expect(ids()).toEqual(["shop"]);
    expect(shop.offerings[0].needs[0].query.best).toEqual([]);
  });
});
