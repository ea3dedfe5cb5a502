// An agent that stops says in its log how many calls it gave up, and its supervisor reads that.

export function unfinishedNotice(count: number): string {
  return `Shutting down with ${count} calls unfinished`;
}

export function unfinishedIn(line: string): number {
  return Number(/Shutting down with (\d+) calls unfinished/.exec(line)?.[1] ?? 0);
}
