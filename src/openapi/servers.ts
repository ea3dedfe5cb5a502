import { urlProblem } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { type Description, listOf, objectOf, textOf } from "./description.js";

/** The address of the first usable server in a list. A relative one starts from where the description was fetched. */
export function serverUrl(servers: unknown[], { url: base }: Description): URL {
  for (const server of servers.length > 0 ? servers.map(objectOf) : [{ url: "/" }]) {
    const variables = objectOf(objectOf(server).variables);
    const text = (textOf(server.url) ?? "").replace(/\{([^{}]*)\}/g, (whole, name: string) => {
      const variable = objectOf(variables[name]);
      return textOf(variable.default ?? listOf(variable.enum)[0]) ?? whole;
    });
    const url = !text.includes("{") && URL.canParse(text, base.href) ? new URL(text || "/", base) : undefined;
    if (url && !urlProblem(url.href)) {
      return url;
    }
  }
  throw new MeshError("The description does not say at which http or https address the API is.", {
    code: "INVALID_CONFIG",
    hint: "Give it with --base-url, or with `baseUrl` in a stack file.",
  });
}
