import { mesh } from "meshctl";
import { afterwards, bareClient, heading, median, newMesh, percentile, row, verdict } from "./harness.js";

const ROUNDS = 200;

export default async function rewiring() {
  const { url, meshctl } = await newMesh();
  meshctl("start", "--registry-only", "-d");
  await measureRewiring("A better provider starts → its consumer uses it", url, url, 100);
}

/** From the moment a better provider is told to start until a call through the consumer's proxy reaches it. */
export async function measureRewiring(title, providersRegistry, consumersRegistry, atMost) {
  process.env.MCP_MESH_LOG_LEVEL = "ERROR";
  const create = (name, registryUrl) => mesh({ name, registryUrl, autoRun: false });
  const provider = (n) =>
    create("provider", providersRegistry).addTool({ name: "which", version: `1.0.${n}`, execute: () => n });

  let current = provider(0);
  const latencies = [];
  const consumer = create("consumer", consumersRegistry).addTool({
    name: "measure",
    dependencies: [{ capability: "which", required: true }],
    async execute(_args, which) {
      for (let n = 1; n <= ROUNDS; n++) {
        const [previous, began] = [current, performance.now()];
        current = provider(n);
        const started = current.start();
        while ((await which()) !== n) {}
        latencies.push(performance.now() - began);
        await started;
        void previous.stop();
      }
    },
  });
  afterwards(() => Promise.all([current.stop(), consumer.stop()]));
  await Promise.all([current.start(), consumer.start()]);
  const request = { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "measure" } };
  const { result } = JSON.parse((await bareClient(consumer.url)("POST", "/mcp", request)).text);
  if (result.isError) {
    throw new Error(result.content[0].text);
  }

  heading(`${title}, ${ROUNDS} times`);
  row("median", median(latencies), "ms");
  verdict("p99", percentile(latencies, 0.99), "ms", { atMost });
}
