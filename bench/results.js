// Large results on the multiplexed connection, against the same agents over HTTP.
import { OVER_HTTP, pair } from "./calls.js";
import { verdict } from "./harness.js";
import { race } from "./race.js";

const ROUNDS = 9;
const LENGTHS = { "100 kB": 100_000, "5 MB": 5_000_000 };

export default async function results() {
  const transports = { HTTP: await pair("ts", [], OVER_HTTP), multiplexed: await pair("ts", []) };
  for (const run of Object.values(transports)) {
    await run({ inFlight: 8, seconds: 2, length: 100_000 });
    await run({ inFlight: 8, seconds: 2 });
  }

  for (const [size, length] of Object.entries(LENGTHS)) {
    for (const inFlight of [1, 8]) {
      const against = await race(`Results of ${size}, ${inFlight} in flight`, transports, { inFlight, length }, ROUNDS);
      verdict("multiplexed ÷ HTTP", against("multiplexed", "HTTP"), "×", { atLeast: 1 });
    }
  }
  const beside = { inFlight: 1, beside: 20_000_000, seconds: 2 };
  const against = await race("Small calls beside one 20 MB result after another", transports, beside, ROUNDS);
  verdict("p99, multiplexed ÷ HTTP", against("multiplexed", "HTTP", "p99"), "×", { atMost: 1 });
}
