import templates from "meshctl:folder/templates";

/** The files below a folder of templates/deploy/, as they are. Helm's and Grafana's have braces of their own. */
export function filesIn(folder: string): Map<string, string> {
  const prefix = `deploy/${folder}/`;
  const inside = Object.entries(templates).filter(([path]) => path.startsWith(prefix));
  return new Map(inside.map(([path, text]) => [path.slice(prefix.length), text]));
}
