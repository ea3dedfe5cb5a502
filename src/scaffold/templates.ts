import bundled from "meshctl:folder/templates";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import Handlebars from "handlebars";
import { MeshError, messageOf } from "../protocol/errors.js";
import { fileError, readBytes } from "../system/files.js";
import { oneLine, printableJson } from "../system/terminal.js";
import { readTextFile } from "../system/text-file.js";
import type { Language } from "./languages/language.js";
import { invalid } from "./options.js";

/** Content by path. */
export type Files = Map<string, string | Buffer>;

type Engine = typeof Handlebars;

interface Template {
  /** Below the folder that it was found in. */
  path: string;
  /** For messages. */
  origin: string;
  content: string | Buffer;
}

const ENDING = /\.hbs$/;

/** Renders each template below a folder of templates/. The result is keyed by path, less the `.hbs`. */
export function renderFolder(folder: string, context: object): Map<string, string> {
  const engine = createEngine([]);
  return new Map(bundledFolder(folder).map((each) => [each.path.replace(ENDING, ""), render(engine, each, context)]));
}

/** The templates for one kind of agent in one language: those that are built in, and over them a user's own. */
export class AgentTemplates {
  readonly #engine: Engine;
  readonly #builtIn: Template[];
  readonly #own: Template[];

  constructor(language: Language, kind: string, ownFolder: string | undefined) {
    const folders = [`${language.name}/common`, `${language.name}/${kind}`];
    const own = (folder: string): Template[] => (ownFolder === undefined ? [] : readFolder(join(ownFolder, folder)));
    const ownPartials = own("partials");
    this.#builtIn = folders.flatMap(bundledFolder);
    this.#own = folders.flatMap(own);
    if (ownFolder !== undefined && this.#own.length + ownPartials.length === 0) {
      const hint = `Put them in ${folders.join(", ")} or partials below it.`;
      throw invalid(`${ownFolder} has no templates for this agent.`, hint);
    }
    this.#engine = createEngine([...bundledFolder("partials"), ...ownPartials]);
    this.#engine.registerHelper("literal", (value: unknown) => language.literal(value));
  }

  /** `supplied` are files from elsewhere, which a user's may replace too. A template that gives nothing is left out. */
  render(supplied: Files, context: Record<string, unknown>): Files {
    const toFile = (template: Template): [string, string | Buffer] => [
      // As in prompts/_name_.hbs.
      template.path.replace(ENDING, "").replace(/_(name|entry)_/g, (_, variable) => String(context[variable])),
      Buffer.isBuffer(template.content) ? template.content : render(this.#engine, template, context),
    ];
    const files = new Map([...this.#builtIn.map(toFile), ...supplied, ...this.#own.map(toFile)]);
    return new Map([...files].filter(([, content]) => typeof content !== "string" || content.trim() !== ""));
  }
}

/** Users' text enters a generated file only through `json`, `markdown` or a language's `literal`. */
function createEngine(partials: Template[]): Engine {
  const engine = Handlebars.create();
  engine.registerHelper("json", (value: unknown) => printableJson(value));
  engine.registerHelper("markdown", (text: unknown) => asMarkdown(String(text)));
  engine.registerHelper("eq", (a: unknown, b: unknown) => a === b);
  for (const { path, content } of partials) {
    engine.registerPartial(path.replace(ENDING, ""), String(content));
  }
  return engine;
}

function render(engine: Engine, { origin, content }: Template, context: object): string {
  try {
    return engine.compile(String(content), { noEscape: true, strict: true })(context);
  } catch (cause) {
    throw new MeshError(`Cannot render ${origin}: ${messageOf(cause).replace("[object Object]", "its variables")}`, {
      code: "INVALID_INPUT",
      hint: "`meshctl man scaffolds` lists the variables and helpers.",
      cause,
    });
  }
}

function bundledFolder(folder: string): Template[] {
  return Object.entries(bundled)
    .filter(([origin]) => origin.startsWith(`${folder}/`))
    .map(([origin, content]) => ({ origin, content, path: origin.slice(folder.length + 1) }));
}

/** A file that is no template is kept as bytes. */
function readFolder(folder: string): Template[] {
  return filesBelow(folder).map((path) => {
    const origin = join(folder, path);
    if (path.endsWith(".tmpl")) {
      throw invalid(
        `${origin} is a Go template, as MCP Mesh uses.`,
        "Write it in Handlebars, and end its name in .hbs.",
      );
    }
    return { path, origin, content: ENDING.test(path) ? readTextFile(origin) : readBytes(origin) };
  });
}

function filesBelow(folder: string): string[] {
  try {
    if (!statSync(folder, { throwIfNoEntry: false })) {
      return [];
    }
    const paths = readdirSync(folder, { recursive: true, encoding: "utf8" });
    return paths.filter((path) => statSync(join(folder, path)).isFile()).sort();
  } catch (error) {
    throw fileError("read", folder, error);
  }
}

/** One paragraph that shows as it was typed. */
function asMarkdown(text: string): string {
  return oneLine(text)
    .trim()
    .replace(/[\\`*_<>[\]&~$]|^[#+-]|(?<=^\d+)[.)]/g, "\\$&");
}
