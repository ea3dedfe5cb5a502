// Measures meshctl beside its peers. Name sections to run only those: `npm run bench -- calls cli`.
import { execFileSync } from "node:child_process";
import { cpus, totalmem } from "node:os";
import installPeers from "../test/interop/peers.js";
import { cleanUp } from "./harness.js";

const SECTIONS = [
  "calls",
  "results",
  "gateway",
  "release",
  "registry",
  "fanout",
  "rewiring",
  "replicas",
  "tracing",
  "cli",
  "scaling",
  "openapi",
];

const wanted = process.argv.length > 2 ? process.argv.slice(2) : SECTIONS;
const unknown = wanted.find((name) => !SECTIONS.includes(name));
if (unknown) {
  throw new Error(`There is no section "${unknown}". There are: ${SECTIONS.join(", ")}.`);
}

const [section] = wanted;
if (wanted.length > 1) {
  // A process for each, so that none pays for collecting the garbage of the one before.
  for (const name of wanted) {
    execFileSync(process.execPath, [import.meta.filename, name], { stdio: "inherit" });
  }
} else {
  await installPeers();
  const machine = `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB`;
  console.log(`\n== ${section}, on Node ${process.version}, ${machine}`);
  process.once("SIGINT", () => cleanUp().then(() => process.exit(130)));
  try {
    await (await import(`./${section}.js`)).default();
  } finally {
    await cleanUp();
  }
}
