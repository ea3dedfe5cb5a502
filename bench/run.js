// Measures meshctl beside its peers. Name sections to run only those: `npm run bench -- calls cli`.
import { cpus, totalmem } from "node:os";
import installPeers from "../test/interop/peers.js";
import { cleanUp } from "./harness.js";

const SECTIONS = ["calls", "registry", "rewiring", "replicas", "tracing", "cli", "scaling"];

const wanted = process.argv.length > 2 ? process.argv.slice(2) : SECTIONS;
const unknown = wanted.find((name) => !SECTIONS.includes(name));
if (unknown) throw new Error(`There is no section "${unknown}". There are: ${SECTIONS.join(", ")}.`);

installPeers();
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB`);
process.once("SIGINT", () => cleanUp().then(() => process.exit(130)));
for (const name of wanted) {
  try {
    await (await import(`./${name}.js`)).default();
  } finally {
    await cleanUp();
  }
}
