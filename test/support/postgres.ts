import { onTestFinished } from "vitest";
import { Postgres } from "../interop/postgres.js";
import { freePort } from "./basics.js";

/** A PostgreSQL server for the length of the test. `newDatabase()` gives a URL. */
export async function startPostgres() {
  const postgres = await Postgres.create(await freePort());
  onTestFinished(() => postgres.remove());
  return postgres;
}
