import { distance } from "fastest-levenshtein";

/** The known name that `typed` is most likely a typo of, if any is near enough. */
export function nearest(typed: string, known: Iterable<string>): string | undefined {
  const wanted = typed.toLowerCase();
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(wanted.length / 3)) + 1;
  for (const name of known) {
    const lower = name.toLowerCase();
    // The distance is at least the difference in length. Checking that first spares comparing megabytes of text.
    if (wanted.length - lower.length >= bestDistance) {
      continue;
    }
    const edits = wanted.length > 2 && lower.startsWith(wanted) ? 1 : distance(wanted, lower);
    if (edits < bestDistance) {
      best = name;
      bestDistance = edits;
    }
  }
  return best;
}

export function didYouMean(typed: string, known: Iterable<string>): string | undefined {
  const name = nearest(typed, known);
  return name === undefined ? undefined : `Did you mean "${name}"?`;
}
