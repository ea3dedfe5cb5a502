import { camelCase, type Language, literalIn, wordSet } from "./language.js";

const ENTRY = "src/index.ts";

export const typescript: Language = {
  name: "typescript",
  title: "TypeScript",
  aliases: ["ts"],
  reserved: wordSet(`
    arguments await break case catch class const continue debugger default delete do else enum eval export extends
    false finally for function if implements import in instanceof interface let new null package private protected
    public return static super switch this throw true try typeof undefined var void while with yield
    message`),
  spell: camelCase,
  literal: literalIn({
    list: (items) => `[${items.join(", ")}]`,
    record: (entries) => `{ ${entries.map(([key, value]) => `${key}: ${value}`).join(", ")} }`,
  }),
  project: () => ({ entry: ENTRY }),
  port: { file: ENTRY, pattern: /^\s*httpPort:\s*(\d+)/m },
};
