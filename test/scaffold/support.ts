export const KINDS = ["basic", "llm", "llm-provider", "api", "a2a-consumer"];

/** Text that would end a string, a comment or an element, or be expanded, in one of the generated formats. */
// biome-ignore lint/suspicious/noTemplateCurlyInString: it must not become a placeholder in the generated code either
export const AWKWARD = 'a "b" \'c\' """ \\u0022 \\ */ ${x} #{y} @z@ {{w}} </a> & ]]> `\n\u2028é🐍\\';

/** Keywords, a digit first, and names that the templates use themselves. */
export const AWKWARD_NAMES = [
  "class",
  "import",
  "3d",
  "007",
  "no",
  "mesh",
  "app",
  "str",
  "main",
  "spring",
  "to-string",
];
