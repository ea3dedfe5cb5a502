import { namer } from "../languages/language.js";
import { invalid } from "../options.js";
import type { Kind } from "./kind.js";
import { checkCapability } from "./tool-names.js";

export const basic: Kind = {
  summary: "An agent with tools",
  takes: ["tool-name", "tool-description", "tools"],
  plan(request) {
    const { name, language, "tool-name": toolName, "tool-description": description } = request;
    const asked = toolName === undefined ? (request.tools ?? []) : [{ capability: toolName, description }];
    const functionFor = namer(language);
    const tools = asked.map(({ capability, description, tags = [], dependencies = [] }, position) => {
      if (asked.findIndex((other) => other.capability === capability) < position) {
        throw invalid(`Two tools are named "${capability}".`, "Give each a name of its own.");
      }
      const parameterFor = namer(language);
      return {
        capability: checkCapability(capability),
        function: functionFor(capability),
        description: description ?? `The ${capability} tool.`,
        tags: [...new Set([...request.tags, ...tags])],
        dependencies: dependencies.map(checkCapability),
        parameters: dependencies.map(parameterFor),
      };
    });
    const [first] = tools;
    return {
      call: `meshctl call ${name}:${first ? `${first.capability} '{"message": "Hello"}'` : `greet '{"name": "Ada"}'`}`,
      context: { tools, toolDescription: description ?? "Greet someone by name." },
    };
  },
};
