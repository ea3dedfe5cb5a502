import { invalid } from "../options.js";
import { java } from "./java.js";
import type { Language } from "./language.js";
import { python } from "./python.js";
import { typescript } from "./typescript.js";

export const LANGUAGES: Language[] = [typescript, python, java];

export function findLanguage(written: string = typescript.name): Language {
  const language = LANGUAGES.find(({ name, aliases }) => [name, ...aliases].includes(written.toLowerCase()));
  if (language) {
    return language;
  }
  throw invalid(`There is no scaffold in "${written}".`, `Use one of ${LANGUAGES.map(({ name }) => name).join(", ")}.`);
}
