import { describe, expect, it } from "vitest";
import { http } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";

/** What every store must do. `newDatabase` gives the DATABASE_URL of an empty one. */
export function storeContract(newDatabase) {
  async function meshWithStore(env = {}) {
    const mesh = await testMesh({ DATABASE_URL: await newDatabase(), ...env });
    const essentials = async () =>
      ((await mesh.listed("?schemas=true")) ?? [])
        .map(({ last_seen, wiring_pending, ...rest }) => rest)
        .sort((a, b) => a.id.localeCompare(b.id));
    /** Restarts the registry, which must change nothing, and gives its agents. */
    const restart = async (change = {}) => {
      const before = await essentials();
      await mesh.stopRegistry();
      await mesh.startRegistry(change);
      expect(await essentials()).toEqual(before);
      return before;
    };
    // An agent on the registry's machine would have to answer a probe at each restart.
    const register = (id, tools = [], more = {}) => mesh.register(id, tools, { http_host: "far.invalid", ...more });
    return { ...mesh, register, restart };
  }
  const leave = (mesh, id) => http(`${mesh.url}/agents/${id}`, { method: "DELETE" });

  describe("the store", () => {
    it("comes back from a restart with everyone still wired, to the same one of two equals", async () => {
      const mesh = await meshWithStore();
      await mesh.register("older", [{ function_name: "rate", capability: "fx", kwargs: { a: [1] } }]);
      await mesh.register("shop", [{ function_name: "quote", dependencies: [{ capability: "fx", required: true }] }]);
      await mesh.register("newer", [{ function_name: "rate", capability: "fx" }]);
      const [, , shop] = await mesh.restart();
      expect(shop.dependency_resolutions).toMatchObject([{ provider_agent_id: "older" }]);
      expect((await http(`${mesh.url}/heartbeat/shop`, { method: "HEAD" })).status).toBe(202);
    });

    it("keeps the last of many changes, and who has left", async () => {
      const mesh = await meshWithStore();
      for (let n = 0; n < 30; n++) {
        await mesh.register("a", [], { version: `1.0.${n}` });
      }
      await mesh.register("b");
      await leave(mesh, "b");
      expect(await mesh.restart()).toMatchObject([{ version: "1.0.29" }, { status: "unhealthy" }]);
    });

    it("forgets an agent that was purged", async () => {
      const mesh = await meshWithStore({ MCP_MESH_RETENTION: "0", HEALTH_CHECK_INTERVAL: "0.02" });
      await Promise.all([mesh.register("a"), mesh.register("b")]);
      await leave(mesh, "b");
      await expect.poll(mesh.listed).toHaveLength(1);
      expect(await mesh.restart({ MCP_MESH_RETENTION: "1h" })).toMatchObject([{ id: "a" }]);
    });

    it("keeps any text, and the order of keys", async () => {
      const mesh = await meshWithStore();
      const description = "\0 \ud800 ü 🙂 '); DROP TABLE meshctl_agents; -- \\ \" {a,b} $1";
      const inputSchema = JSON.parse('{"properties":{"zz":{},"__proto__":{"type":"string"},"a":{}}}');
      await mesh.register("a", [{ function_name: "f", capability: "f", description, inputSchema }]);
      await mesh.restart();
      const [tool] = (await mesh.listed("?schemas=true"))[0].capabilities;
      expect(tool.description).toBe(description);
      expect(Object.keys(tool.input_schema.properties)).toEqual(["zz", "__proto__", "a"]);
    });

    it("writes all that is pending when it closes", async () => {
      const mesh = await meshWithStore();
      const padded = (n) =>
        mesh.register(`agent-${n}-${"x".repeat(40)}`, [], { kwargs: { padding: "x".repeat(20_000) } });
      await Promise.all(Array.from({ length: 300 }, (_, n) => padded(n)));
      expect(await mesh.restart()).toHaveLength(300);
    });
  });
}
