import { Postgres } from "../test/interop/postgres.js";
import { afterwards, BIN, freePort, launch, megabytes, row, untilItAnswers } from "./harness.js";
import { measureRewiring } from "./rewiring.js";

export default async function replicas() {
  const postgres = await Postgres.create(await freePort());
  afterwards(() => postgres.remove());
  const DATABASE_URL = await postgres.newDatabase();
  const replica = async () => {
    const PORT = await freePort();
    const { pid } = launch(process.execPath, [BIN, "registry", "run"], { env: { PORT, DATABASE_URL } });
    const url = `http://127.0.0.1:${PORT}`;
    await untilItAnswers(`${url}/ready`);
    return { url, pid };
  };
  const [first, second] = [await replica(), await replica()];
  await measureRewiring("The same, each on its own registry replica over PostgreSQL", first.url, second.url, 250);
  row("memory of a replica", megabytes(first.pid), "MB");
}
