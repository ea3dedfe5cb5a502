const LABEL = /^[a-z0-9]([a-z0-9-]*[a-z0-9])?$/;

/** Why a text cannot be an agent's name, id or namespace; undefined if it can. The rule is that of DNS labels. */
export function labelProblem(text: string, maxLength = 63): string | undefined {
  if (text.length > maxLength) {
    return `must be at most ${maxLength} characters`;
  }
  if (!LABEL.test(text)) {
    return "must be lowercase letters, digits and inner hyphens";
  }
  return undefined;
}

/** The nearest valid name, to suggest in place of one that is refused. */
export function toLabel(text: string): string {
  const label = text
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, 63)
    .replace(/^-|-$/g, "");
  return label || "agent";
}
