import * as z from "zod";
import type { JsonObject } from "../../protocol/json.js";
import { errorReply } from "../../protocol/schemas/common.js";
import { VERSION } from "../../version.js";
import type { Route, Routes } from "./route.js";

/** Describes routes as an OpenAPI 3.1 document. */
export function openApi(routes: Routes): JsonObject {
  const paths: Record<string, JsonObject> = {};
  for (const [route, { summary, query = [], body, replies }] of Object.entries(routes)) {
    const [method = "", path = ""] = route.split(" ");
    const schema = { type: "string" };
    const parameters = [
      ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({ name, in: "path", required: true, schema })),
      ...query.map((name) => ({ name, in: "query", schema })),
    ];
    const responses = Object.entries(replies).map(([status, reply]) => [
      status,
      { description: summary, content: contentOf(reply) },
    ]);
    paths[path] = {
      ...paths[path],
      [method.toLowerCase()]: {
        summary,
        parameters,
        requestBody: body && { required: true, content: contentOf(body) },
        responses: { ...Object.fromEntries(responses), default: { $ref: "#/components/responses/error" } },
      },
    };
  }
  const error = { description: "An error.", content: contentOf(errorReply) };
  return {
    openapi: "3.1.0",
    info: { title: "meshctl registry", version: VERSION },
    paths,
    components: { responses: { error } },
  };
}

function contentOf(content: Route["replies"][number]): JsonObject | undefined {
  if (content === null) {
    return undefined;
  }
  if (typeof content === "string") {
    return { [content]: {} };
  }
  // As input, an object may have more keys, which leaves later releases free to add some.
  const { $schema: _, ...schema } = z.toJSONSchema(content, {
    io: "input",
    unrepresentable: "any",
    // zod marks a list that TypeScript sees as readonly, which to OpenAPI means something else.
    override: ({ jsonSchema }) => void delete jsonSchema.readOnly,
  });
  return { "application/json": { schema } };
}
