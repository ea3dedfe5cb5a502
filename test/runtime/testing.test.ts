import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import { mesh, ToolError, UnavailableError, z } from "../../src/index.js";
import { testAgent } from "../../src/testing.js";

const planner = () =>
  mesh({ name: "planner" })
    .addTool({ name: "currency", execute: () => "EUR" })
    .addTool({
      name: "plan",
      parameters: z.object({ city: z.string().default("Oslo") }),
      dependencies: [{ capability: "flights", version: "^2", required: true }, "weather", "currency"],
      execute: async (args, flights, weather, currency) => [await flights(args), await weather?.(), await currency?.()],
    });

it("runs a tool with fakes, its agent's own tools, and nulls, and starts nothing", async () => {
  const agent = planner();
  const start = vi.spyOn(agent, "start");
  const flights = vi.fn(() => "42");
  expect(await (await testAgent(agent, { flights, weather: () => 7 })).tool("plan")()).toEqual(["42", 7, "EUR"]);
  expect(flights).toHaveBeenCalledWith({ city: "Oslo" });
  expect(await (await testAgent(agent, { flights, currency: null })).tool("plan")()).toEqual(["42", null, null]);
  await nextTurn();
  expect(start).not.toHaveBeenCalled();
});

it("fails as a real mesh would, and on a name that the agent does not have", async () => {
  const agent = planner();
  await expect((await testAgent(agent)).tool("plan")()).rejects.toBeInstanceOf(UnavailableError);
  const broken = await testAgent(agent, { flights: () => Promise.reject(new Error("no seats")) });
  await expect(broken.tool("plan")()).rejects.toEqual(new ToolError("no seats"));
  await expect(broken.tool("plan")({ city: 1 })).rejects.toThrow("Invalid arguments");
  expect(() => broken.tool("plna")).toThrow('planner has no tool "plna"');
  await expect(testAgent(agent, { wether: () => 1 })).rejects.toThrow('planner depends on no "wether"');
});
