import { heading, median, row } from "./harness.js";

/**
 * Has the contenders take turns, so that noise falls on all alike, and prints each one's median rate and p99. Gives a
 * function for the ratio of two, which is the median of the rounds' ratios.
 */
export async function race(title, contenders, options, rounds) {
  const figures = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of Object.entries(contenders)) {
      figures[name].push(await run({ seconds: 1, ...options }));
    }
  }
  heading(title);
  for (const [name, runs] of Object.entries(figures)) {
    const p99 = median(runs.map((run) => run.p99)).toPrecision(3);
    row(name, median(runs.map(({ rate }) => rate)), `calls/s  p99 ${p99} ms`);
  }
  return (a, b, figure = "rate") => median(figures[a].map((run, round) => run[figure] / figures[b][round][figure]));
}
