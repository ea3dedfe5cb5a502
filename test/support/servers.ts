import { execa } from "execa";
import { Redis } from "ioredis";
import { afterwards, freePort, tempFolder } from "./basics.js";

export const PASSWORD = "open-sesame";

/** Another program, for the length of the test. */
export function background(command, args, options) {
  const child = execa(command, args, { cwd: tempFolder(), reject: false, all: true, ...options });
  const end = async () => {
    child.kill("SIGKILL");
    await child;
  };
  afterwards(end);
  return { child, end };
}

export async function startRedis(given?: number) {
  const port = given ?? (await freePort());
  const flags = ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--requirepass", PASSWORD];
  const server = background("redis-server", flags);
  const url = `redis://:${PASSWORD}@127.0.0.1:${port}`;
  const client = new Redis(url, { protocol: 2, retryStrategy: () => 50, maxRetriesPerRequest: 200 });
  afterwards(() => client.disconnect());
  await client.on("error", () => {}).ping();
  const add = (stream, fields) => client.xadd(stream, "*", ...Object.entries(fields).flat());
  return { ...server, port, client, add, env: { MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "true", REDIS_URL: url } };
}
