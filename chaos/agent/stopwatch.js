const TICK_MS = 10;
const MAX_TICKS = 100;

/**
 * Times how far work outlasts `allowedMs`, and returns the function to call at its end. Past the deadline it counts
 * ticks. Each is time in which this process ran, so that the product could have ended the work; the rest of the
 * overrun is a stall, of the machine or by SIGSTOP. Work that never ends is reported after a second of ticks.
 */
export function stopwatch(allowedMs, onOverrun) {
  const deadline = performance.now() + allowedMs;
  let ticks = -1;
  const tick = () => {
    if (++ticks === MAX_TICKS) {
      stop();
    } else {
      timer = setTimeout(tick, TICK_MS);
    }
  };
  let timer = setTimeout(tick, allowedMs);
  const stop = () => {
    if (!timer) {
      return;
    }
    clearTimeout(timer);
    timer = undefined;
    const overMs = Math.round(performance.now() - deadline);
    if (overMs > 0) {
      onOverrun({ overMs, stallMs: Math.max(0, overMs - Math.max(0, ticks) * TICK_MS) });
    }
  };
  return stop;
}
