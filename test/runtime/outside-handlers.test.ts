import { describe, expect, it, vi } from "vitest";
import { UnavailableError } from "../../src/index.js";
import { logged } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";

const says = (name, value, more = {}) => ({ name, execute: () => value, ...more });

describe("agent.dependency", () => {
  it("is never null, and follows its providers", async () => {
    const mesh = await testMesh();
    const agent = mesh.create("timer");
    const clock = agent.dependency({ capability: "clock", tags: ["utc"] });
    await agent.start();
    expect(clock.isAvailable).toBe(false);
    await expect(clock()).rejects.toBeInstanceOf(UnavailableError);

    const ready = clock.ready();
    await mesh.agent("other", says("clock", "local"));
    const provider = await mesh.agent("utc", says("clock", "noon", { tags: ["utc"] }));
    await ready;
    expect([clock.isAvailable, await clock()]).toEqual([true, "noon"]);
    await provider.stop();
    await expect.poll(() => clock.isAvailable).toBe(false);
  });

  it("waits for its wiring on a running agent, and is registered once however often it is asked for", async () => {
    const mesh = await testMesh();
    await mesh.agent("utc", says("clock", "noon"));
    const agent = await mesh.agent("timer");
    expect(await agent.dependency("clock")()).toBe("noon");
    expect(agent.dependency({ capability: "clock" })).toBe(agent.dependency("clock"));
    const { dependency_resolutions } = (await mesh.listed()).find(({ name }) => name === "timer");
    expect(dependency_resolutions).toMatchObject([{ function_name: "dependency:clock", status: "available" }]);
  });

  it("stops waiting at a timeout, a signal, or the agent's stop", async () => {
    const agent = await (await testMesh()).agent("timer");
    const absent = agent.dependency("absent");
    await expect(absent.ready({ timeout: 0.05 })).rejects.toThrow('"absent" has no provider after 0.05 s');
    await expect(absent.ready({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject({ name: "TimeoutError" });
    const waiting = absent.ready().catch((error) => error.code);
    await agent.stop();
    expect(await waiting).toBe("STOPPED");
  });

  it("says when the agent has not been started, serves onShutdown, and fails once the agent has stopped", async () => {
    const mesh = await testMesh();
    await mesh.agent("shop", { name: "ping", execute: () => "pong" });
    let lastAnswer = "";
    const agent = mesh.create({
      name: "timer",
      onShutdown: async () => {
        lastAnswer = await ping();
      },
    });
    const ping = agent.dependency("ping");
    await expect(ping.ready({ timeout: 0.01 })).rejects.toMatchObject({ hint: expect.stringContaining("start()") });
    await agent.start();
    await agent.stop();
    expect([lastAnswer, ping.isAvailable]).toEqual(["pong", false]);
    await expect(ping()).rejects.toMatchObject({ code: "STOPPED" });
    await expect(ping.ready()).rejects.toMatchObject({ code: "STOPPED" });
  });

  it("reports mistakes where they are made", async () => {
    const agent = (await testMesh()).create("timer");
    expect(() => agent.dependency({ capabilty: "a" })).toThrow('did you mean "capability"');
    expect(() => agent.dependency({ capability: "a", version: "two" })).toThrow("is not a version constraint");
    await expect(agent.dependency("a").ready({ timeout: -1 })).rejects.toThrow("ready(): timeout");
  });

  it("can be awaited at the top of a file that meshctl runs", async () => {
    const script = `
      import { mesh } from "meshctl";
      mesh({ name: "utc" }).addTool({ name: "clock", execute: () => "noon" }).start();
      const clock = mesh({ name: "script" }).dependency("clock");
      const began = performance.now();
      await clock.ready();
      console.log(await clock(), performance.now() - began < 9000);
      process.exit(0);`;
    const cli = await workspace({ "script.ts": script });
    await cli.run("start", "--registry-only", "-d");
    expect((await cli.run("run", "script.ts")).stdout).toBe("noon true");
  });
});

describe("onReady", () => {
  it("runs once, when the agent has joined and is wired, however long the registry is away", async () => {
    const mesh = await testMesh();
    await mesh.agent("utc", says("clock", "noon"));
    await mesh.stopRegistry();
    const onReady = vi.fn(() => clock());
    const agent = mesh.create({ name: "timer", onReady });
    const clock = agent.dependency("clock");
    await agent.start();
    expect(onReady).not.toHaveBeenCalled();

    await mesh.startRegistry();
    await expect.poll(() => onReady).toHaveResolvedWith("noon");
    agent.addTool(says("more", 1));
    await expect.poll(() => mesh.listed("?tool=more")).toHaveLength(1);
    expect(onReady).toHaveBeenCalledTimes(1);
  });

  it("is logged if it throws, and the agent serves on", async () => {
    const mesh = await testMesh();
    await mesh.agent({ name: "utc", onReady: () => Promise.reject(new Error("not yet")) }, says("clock", "noon"));
    expect(await (await mesh.proxy("clock"))()).toBe("noon");
    expect(logged()).toContain("onReady threw Error: not yet");
  });
});
