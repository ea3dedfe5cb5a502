import { join } from "node:path";
import { shellWord } from "../../system/terminal.js";
import { type Language, literalIn, wordSet } from "./language.js";

const ENTRY = "main.py";

export const python: Language = {
  name: "python",
  title: "Python",
  aliases: ["py"],
  reserved: wordSet(`
    False None True and as assert async await break class continue def del elif else except finally for from global
    if import in is lambda nonlocal not or pass raise return try while with yield
    Agent Answer BaseModel FastMCP Field RuntimeError app ask_peer cls dict float llm mesh message self str`),
  spell: (words) => words.join("_").toLowerCase(),
  literal: literalIn({
    list: (items) => `[${items.join(", ")}]`,
    record: (entries) => `{${entries.map(([key, value]) => `"${key}": ${value}`).join(", ")}}`,
  }),
  project: () => ({ entry: ENTRY }),
  port: { file: ENTRY, pattern: /^(?:\s*http_port|DEFAULT_PORT)\s*=\s*(\d+)/m },
  install(folder) {
    const path = (file: string): string => shellWord(join(folder, file));
    return `python3 -m venv ${path(".venv")} && ${path(".venv/bin/pip")} install -r ${path("requirements.txt")}`;
  },
};
