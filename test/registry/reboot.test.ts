import { readFileSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { expect, it } from "vitest";
import { isThisMachine } from "../../src/registry/this-machine.js";
import { outwardAddresses } from "../../src/system/network.js";
import { freePort, http, httpServer, tempFolder } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";

const answering = (status, body) => httpServer((_, response) => response.writeHead(status).end(body));
const healthy = async (mesh) => (await mesh.listed("?status=healthy")).map(({ name }) => name).sort();

it("lists no dead agent of this machine in its first answer, and keeps those that live", async () => {
  const mesh = await testMesh();
  await mesh.agent("fx", { name: "fx", execute: () => 1.1 });
  const shop = await mesh.agent("shop", { name: "quote", dependencies: ["fx"], execute: (_, fx) => fx?.() });
  const closed = await freePort();
  const agents = {
    "dead-python": { runtime: "python", http_port: closed },
    "dead-java": { runtime: "java", http_port: closed },
    "dead-ours": { runtime: "typescript", heartbeat_interval: 5, http_port: closed },
    "dead-without-port": { runtime: "typescript", heartbeat_interval: 5, http_port: 0 },
    "port-taken-by-a-site": { http_port: (await answering(200, "<html>")).port },
    "port-taken-by-an-api": { http_port: (await answering(404, "{}")).port },
    "port-taken-by-an-agent": { http_port: Number(new URL(shop.url).port) },
    "live-python": { http_port: (await answering(200, '{"alive":true,"agent":"mcp-mesh-agent"}')).port },
    "live-web-app": { agent_type: "api", http_port: (await answering(404, "Not found")).port },
    "live-elsewhere": { http_host: "far.invalid" },
  };
  for (const [id, fields] of Object.entries(agents)) {
    await mesh.register(id, [], fields);
  }

  await mesh.stopRegistry();
  await mesh.startRegistry();
  expect(await healthy(mesh)).toEqual(["fx", "live-elsewhere", "live-python", "live-web-app", "shop"]);
  expect(await call(shop, "quote")).toBe(1.1);
});

it("needs no probe once the machine has been restarted", async () => {
  const file = join(tempFolder(), "db.json");
  const mesh = await testMesh({ DATABASE_URL: file });
  await mesh.register("lookalike", [], { http_port: (await answering(200, '{"alive":true}')).port });
  await mesh.register("without-port", [], { http_port: 0 });
  await mesh.register("by-name", [], { http_host: hostname(), http_port: 0 });
  await mesh.register("elsewhere", [], { http_host: "far.invalid" });
  await mesh.stopRegistry();

  writeFileSync(file, readFileSync(file, "utf8").replace(/"boot":"\w*"/g, '"boot":"earlier"'));
  await mesh.startRegistry();
  expect(await healthy(mesh)).toEqual(["elsewhere"]);
});

it("gets an agent's latest registration again when it has gone back to an earlier one", async () => {
  const file = join(tempFolder(), "db.json");
  const mesh = await testMesh({ DATABASE_URL: file });
  const agent = await mesh.agent({ name: "fx", heartbeatInterval: 0.1 }, { name: "old", execute: () => 1 });
  const stored = () => JSON.parse(readFileSync(file, "utf8")).agents[0].registration;
  await expect.poll(stored).toBeDefined();
  const earlier = stored();
  const tools = async () => (await mesh.listed())[0].capabilities.map(({ name }) => name);
  agent.addTool({ name: "new", execute: () => 2 });
  await expect.poll(tools).toEqual(["old", "new"]);

  await http(`${mesh.url}/heartbeat`, { body: earlier });
  await expect.poll(tools).toEqual(["old", "new"]);
});

it("knows this machine by each of its addresses", () => {
  const own = [
    "localhost",
    "[::1]",
    "0.0.0.0",
    hostname().toUpperCase(),
    ...outwardAddresses().map((each) => each.address),
  ];
  expect(own.filter((host) => !isThisMachine(host))).toEqual([]);
  expect(["far.invalid", "203.0.113.9"].filter(isThisMachine)).toEqual([]);
});
