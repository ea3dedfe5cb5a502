// W3C's `tracestate` and `baggage`: lists that the mesh does not act on, and passes from hop to hop within bounds.

interface ListRule {
  member: RegExp;
  maxMembers: number;
  maxLength: number;
}

/** The limits are what the two standards ask every system to carry. */
const TRACESTATE: ListRule = {
  member: /^[a-z\d][a-z\d_*/@-]{0,255}=[\x20-\x2b\x2d-\x3c\x3e-\x7e]{1,256}$/,
  maxMembers: 32,
  maxLength: 512,
};
const BAGGAGE: ListRule = { member: /^[\w!#$%&'*+.^`|~-]+[ \t]*=[\t\x20-\x7e]*$/, maxMembers: 64, maxLength: 8192 };
/** A list in `_meta` can be as long as a request's body. */
const MAX_READ = 32 * 1024;

export function readTracestate(value: unknown): string | undefined {
  return readList(value, TRACESTATE);
}

export function readBaggage(value: unknown): string | undefined {
  return readList(value, BAGGAGE);
}

/** The well-formed members that fit, in their order. None is cut short. */
function readList(value: unknown, { member, maxMembers, maxLength }: ListRule): string | undefined {
  if (typeof value !== "string" || value.length > MAX_READ) {
    return undefined;
  }
  const kept: string[] = [];
  let length = 0;
  for (const written of value.split(",")) {
    const text = written.trim();
    if (kept.length < maxMembers && length + text.length <= maxLength && member.test(text)) {
      kept.push(text);
      length += text.length + 1;
    }
  }
  return kept.join(",") || undefined;
}
