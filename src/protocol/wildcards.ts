/** Matches a whole text, in which `*` stands for any characters and `?` for one. */
export function wildcardPattern(text: string): RegExp {
  const source = text
    .replace(/[$()+.[\\\]^{|}]/g, "\\$&")
    .replaceAll("?", ".")
    .replace(/\*+/g, ".*");
  return new RegExp(`^${source}$`, "s");
}
