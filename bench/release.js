// Today's call rates over HTTP against those of the last release, which is built from this repository's history.
import { lastRelease } from "../test/interop/last-release.js";
import { OVER_HTTP, pair } from "./calls.js";
import { heading, median, row, verdict } from "./harness.js";

/** Two pairs of the same agents differ by 5% for as long as they run, so each side is the mean of several. */
const PAIRS = 6;
/** V8 throws optimised code away when a process first goes idle, and takes some thousands of calls to make it again. */
const WARM_UP_ROUNDS = 6;
const ROUNDS = 15;
const SECONDS = 0.3;

export default async function release() {
  const sides = { meshctl: [], "the last release": [] };
  for (let n = 0; n < PAIRS; n++) {
    sides.meshctl.push(await pair("ts", [], OVER_HTTP));
    sides["the last release"].push(await pair("ts", [], {}, lastRelease()));
  }
  for (const run of Object.values(sides).flat()) {
    run({ inFlight: 32, seconds: 3 });
  }

  for (const inFlight of [1, 32]) {
    const all = Array.from({ length: WARM_UP_ROUNDS + ROUNDS }, () => measureRound(Object.values(sides), inFlight));
    const rounds = all.slice(WARM_UP_ROUNDS);
    heading(`Calls, ${inFlight} in flight`);
    for (const [side, name] of Object.keys(sides).entries()) {
      row(name, median(rounds.map((rates) => rates[side])), "calls/s");
    }
    verdict("meshctl ÷ the last release", median(rounds.map(([ours, theirs]) => (100 * ours) / theirs)), "%", {
      atLeast: 95,
    });
  }
}

/** Each side's mean rate. The sides take turns pair by pair, so that noise falls on both alike. */
function measureRound(sides, inFlight) {
  const rates = sides.map(() => 0);
  for (let n = 0; n < PAIRS; n++) {
    for (const [side, pairs] of sides.entries()) {
      rates[side] += pairs[n]({ inFlight, seconds: SECONDS }).rate / PAIRS;
    }
  }
  return rates;
}
