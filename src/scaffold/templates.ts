import templates from "meshctl:folder/templates";
import Handlebars from "handlebars";

const engine = Handlebars.create();
// Users' text enters generated code only through this helper, as a string literal.
engine.registerHelper("json", (value: unknown) => JSON.stringify(value));

/** Renders each template below a folder of templates/. The result is keyed by path, less the `.hbs`. */
export function renderFolder(folder: string, context: object): Map<string, string> {
  const files = Object.entries(templates)
    .filter(([path]) => path.startsWith(`${folder}/`))
    .map(([path, source]): [string, string] => [
      path.slice(folder.length + 1).replace(/\.hbs$/, ""),
      engine.compile(source, { noEscape: true, strict: true })(context),
    ]);
  return new Map(files);
}
