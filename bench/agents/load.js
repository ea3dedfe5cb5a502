/** Repeats `call` from `inFlight` loops for a while. Gives the calls a second, and their 99th percentile in milliseconds. */
export async function load(call, { inFlight, seconds }) {
  const started = performance.now();
  const end = started + seconds * 1000;
  const latencies = [];
  let count = 0;
  const loop = async () => {
    for (let began = performance.now(); began < end; ) {
      await call(count++);
      const now = performance.now();
      latencies.push(now - began);
      began = now;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  const rate = (1000 * count) / (performance.now() - started);
  return { rate, p99: Float64Array.from(latencies).sort()[Math.ceil(0.99 * count) - 1] };
}

/** A `call` for `load` that adds two numbers with this function, and checks the sum. */
export function adding(add) {
  return async (a) => {
    const sum = await add({ a, b: 1 });
    if (sum !== a + 1) {
      throw new Error(`${a} + 1 came back as ${JSON.stringify(sum)}`);
    }
  };
}
