// Runs the trip planner as a user would, in a mesh of its own. Arguments are passed on to `meshctl start`.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

const probe = createServer().listen(0, "127.0.0.1");
await once(probe, "listening");
const home = mkdtempSync(join(tmpdir(), "meshctl-demo-"));
const env = { PATH: process.env.PATH, MCP_MESH_HOME: home, MCP_MESH_REGISTRY_PORT: probe.address().port };
probe.close();

function meshctl(...args) {
  console.log(`\n$ meshctl ${args.map((arg) => (/[{ ]/.test(arg) ? `'${arg}'` : arg)).join(" ")}`);
  const options = { env, cwd: join(import.meta.dirname, "trip-planner"), encoding: "utf8", stdio: [0, "pipe", 1] };
  const output = execFileSync(process.execPath, [join(import.meta.dirname, "../bin/run.js"), ...args], options);
  process.stdout.write(output);
  return output;
}

function planTrip(expectedSource) {
  const { source } = JSON.parse(meshctl("call", "plan_trip", '{"city": "Lisbon"}', "--stream")).forecast;
  if (source !== expectedSource) {
    throw new Error(`The forecast came from ${source}, not ${expectedSource}.`);
  }
  return source;
}

// Ctrl-C ends the command that is running, and the mesh is then stopped below.
process.on("SIGINT", () => {});
try {
  meshctl("start", "planner.ts", "flights.ts", "weather-pro.ts", "weather-basic.ts", "-d", ...process.argv.slice(2));
  meshctl("list");
  console.log(`→ The planner prefers the tag "accurate", so ${planTrip("weather-pro")} served it.`);
  meshctl("stop", "weather-pro");
  console.log(`→ The planner was rewired without a restart, and ${planTrip("weather-basic")} served it.`);
} finally {
  meshctl("stop");
  rmSync(home, { recursive: true });
}
