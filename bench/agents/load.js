/** Calls `add` from `inFlight` loops for a while, checks each answer, and gives the calls a second. */
export async function load(add, { inFlight, seconds }) {
  const started = performance.now();
  const end = started + seconds * 1000;
  let count = 0;
  const loop = async () => {
    while (performance.now() < end) {
      const a = count++;
      const sum = await add({ a, b: 1 });
      if (sum !== a + 1) {
        throw new Error(`${a} + 1 came back as ${JSON.stringify(sum)}`);
      }
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return (1000 * count) / (performance.now() - started);
}
