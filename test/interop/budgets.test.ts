import { expect, test, vi } from "vitest";
import { logged } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { startRedis } from "../support/servers.js";
import { strictVendor } from "../support/strict/vendor.js";
import { startConsumer, startProvider } from "../support/vendor.js";

/** Two replicas of one provider. Each of the stand-in's answers costs 15 tokens. */
async function twoReplicas(budget) {
  const redis = await startRedis();
  vi.stubEnv("REDIS_URL", redis.env.REDIS_URL);
  const net = await testMesh();
  const vendor = await strictVendor(() => ({ text: "Hello" }));
  const start = () => startProvider(net, "provider", vendor, { budget });
  return { redis, net, vendor, start, replicas: [await start(), await start()] };
}

function ask(replica, caller = "ann") {
  const request = { messages: [{ role: "user", content: "Hi" }] };
  const answer = call(replica, "process_chat", { request }, { "x-mesh-path": caller });
  return answer.then(({ content }) => content, String);
}

test("replicas share one count, which a new replica finds too", async () => {
  const { net, vendor, start } = await twoReplicas({ tokens: 60, per: "1h" });
  const { llm } = await startConsumer(net);
  const outcomes = [];
  for (let n = 0; n < 8; n++) {
    outcomes.push(await llm("Hi").catch(({ code, retryAfter }) => retryAfter > 3500 && code));
  }
  expect(outcomes).toEqual([...Array(4).fill("Hello"), ...Array(4).fill("BUDGET_EXCEEDED")]);
  expect(await ask(await start())).toContain("60 of 60 tokens");
  expect(vendor.sent).toHaveLength(4);
});

test("turns at the same time are all counted, by caller, and the count ends with its period", async () => {
  const { redis, replicas } = await twoReplicas({ tokens: 300, per: "1h", by: "caller" });
  const answers = await Promise.all(Array.from({ length: 20 }, (_, n) => ask(replicas[n % 2])));
  expect(answers).toEqual(Array(20).fill("Hello"));
  expect(await ask(replicas[0])).toContain("300 of 300 tokens");
  const [key] = await redis.client.keys("meshctl:budget:*");
  expect(await ask(replicas[0], "bob")).toBe("Hello");

  await redis.client.pexpire(key, 1);
  await expect.poll(() => ask(replicas[1])).toBe("Hello");
});

test("while Redis is away a replica goes on from the last count, and afterwards reports what it used", async () => {
  const { redis, replicas } = await twoReplicas({ tokens: 45, per: "1h" });
  await ask(replicas[0]);
  await ask(replicas[1]);
  await redis.end();
  expect(await ask(replicas[1])).toBe("Hello");
  expect(await ask(replicas[1])).toContain("45 of 45 tokens");
  expect(logged()).toContain("counts its budget alone");

  // It comes back empty, so all that it then holds is what it had missed.
  const { client } = await startRedis(redis.port);
  await expect.poll(() => ask(replicas[1]), { timeout: 10_000 }).toBe("Hello");
  expect(await client.mget(await client.keys("meshctl:budget:*"))).toEqual(["30"]);
});
