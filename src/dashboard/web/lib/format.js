export function duration(milliseconds) {
  if (milliseconds >= 1000) {
    return `${(milliseconds / 1000).toFixed(2)} s`;
  }
  return `${Number(milliseconds.toPrecision(3))} ms`;
}

export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

const RUNTIMES = new Map([
  ["typescript", "TypeScript"],
  ["python", "Python"],
  ["java", "Java"],
]);

export const runtimeName = (runtime) => RUNTIMES.get(runtime) ?? runtime;
