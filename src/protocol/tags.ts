/** `tag` is required, `+tag` preferred and `-tag` excluded. A nested list needs one of its members. */
export type TagList = readonly (string | readonly string[])[];

export type TagVerdict = { score: number; preference: number[] } | { reason: string };

const REQUIRED_POINTS = 5;
const PREFERRED_POINTS = 10;

/** One condition on a provider: it must have one of these tags. An earlier tag ranks it higher. */
interface Term {
  members: { tag: string; points: number }[];
  optional: boolean;
}

const isPreferred = (tag: string): boolean => tag.startsWith("+");
const isExcluded = (tag: string): boolean => tag.startsWith("-");
const isGroup = (item: string | readonly string[]): item is readonly string[] => typeof item !== "string";

/**
 * Whether the list has the form `[["+a"], ["+b"]]`: a provider with a, else one with b, else any. It has no expanded
 * form, so such a list is neither expanded nor merged with other tags.
 */
export function isPreferenceOrder(tags: TagList): boolean {
  return tags.length > 1 && tags.every((item) => isGroup(item) && item.length === 1 && item.every(isPreferred));
}

/**
 * Spells out the two shorthands for a list of nothing but lists, in forms that MCP Mesh's registry reads too:
 * `[["+a", "+b"], ["+c"]]` is `["+a", "+b", "+c"]`, and `[["a"], ["b"]]` is `[["a", "b"]]`.
 */
export function expandTags(tags: TagList): TagList {
  if (tags.length === 0 || !tags.every(isGroup) || isPreferenceOrder(tags)) {
    return tags;
  }
  const members = tags.flat();
  if (members.every(isPreferred)) {
    return members;
  }
  return tags.every((group) => group.length === 1) ? [members] : tags;
}

export function excludedTags(tags: TagList): string[] {
  return tags
    .flat()
    .filter(isExcluded)
    .map((tag) => tag.slice(1));
}

export function compileTags(tags: TagList): (offered: readonly string[]) => TagVerdict {
  const excluded = excludedTags(tags);
  const terms = termsOf(tags).filter((term) => term.members.length > 0);

  return (offered) => {
    const banned = excluded.find((tag) => offered.includes(tag));
    if (banned !== undefined) {
      return { reason: `has the excluded tag "${banned}"` };
    }

    let score = 0;
    const preference: number[] = [];
    for (const { members, optional } of terms) {
      let first: number | undefined;
      let points = 0;
      for (const [position, member] of members.entries()) {
        if (offered.includes(member.tag)) {
          first ??= position;
          points = Math.max(points, member.points);
        }
      }
      if (first === undefined && !optional) {
        return { reason: `lacks the tag ${members.map(({ tag }) => `"${tag}"`).join(" or ")}` };
      }
      score += points;
      if (members.length > 1) {
        preference.push(first ?? members.length);
      }
    }
    return { score, preference };
  };
}

function termsOf(tags: TagList): Term[] {
  if (isPreferenceOrder(tags)) {
    return [toTerm(tags.flat(), true)];
  }
  return expandTags(tags).map((item) => (isGroup(item) ? toTerm(item, false) : toTerm([item], isPreferred(item))));
}

function toTerm(tags: readonly string[], optional: boolean): Term {
  const members = tags
    .filter((tag) => tag !== "" && !isExcluded(tag))
    .map((tag) =>
      isPreferred(tag) ? { tag: tag.slice(1), points: PREFERRED_POINTS } : { tag, points: REQUIRED_POINTS },
    );
  return { members, optional };
}
