// Prometheus's text format. Recording is an increment on an object that the caller keeps, with no label lookup.

export type Labels = Record<string, string>;
export type Sample = readonly [labels: Labels, value: number];

export const METRICS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const BUCKETS_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120];

export class Histogram {
  /** One for each bucket, and one for what is over the last. */
  readonly counts: number[] = Array(BUCKETS_SECONDS.length + 1).fill(0);
  sum = 0;

  get count(): number {
    return this.counts.reduce((total, count) => total + count);
  }

  observe(seconds: number): void {
    let bucket = 0;
    while (seconds > (BUCKETS_SECONDS[bucket] ?? seconds)) {
      bucket++;
    }
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.sum += seconds;
  }
}

export function formatMetric(
  type: "counter" | "gauge",
  name: string,
  help: string,
  samples: readonly Sample[],
): string {
  return head(type, name, help) + samples.map(([labels, value]) => line(name, labels, value)).join("");
}

export function formatHistogram(name: string, help: string, series: readonly (readonly [Labels, Histogram])[]): string {
  const lines = series.flatMap(([labels, { counts, sum }]) => {
    let total = 0;
    const buckets = counts.map((count, bucket) => {
      total += count;
      return line(`${name}_bucket`, { ...labels, le: String(BUCKETS_SECONDS[bucket] ?? "+Inf") }, total);
    });
    return [...buckets, line(`${name}_sum`, labels, sum), line(`${name}_count`, labels, total)];
  });
  return head("histogram", name, help) + lines.join("");
}

function head(type: string, name: string, help: string): string {
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
}

function line(name: string, labels: Labels, value: number): string {
  const escaped = (text: string): string => text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
  return `${name}${pairs.length > 0 ? `{${pairs.join()}}` : ""} ${value}\n`;
}
