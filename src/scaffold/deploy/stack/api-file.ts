import { existsSync, realpathSync } from "node:fs";
import { isWebAddress } from "../../../openapi/spec.js";
import { isObject } from "../../../protocol/json.js";
import { API_KEYS, readApiSettings } from "../../../stack/apis.js";
import { Field } from "../../../stack/field.js";
import { splitReferences, type Value } from "../../../stack/references.js";
import { isInside, pathFrom, shown } from "../paths.js";
import type { StackContext } from "./environment.js";
import { type Portable, PortableWriter } from "./portable.js";
import { referencesIn, writeValue } from "./values.js";

/** An API of a stack file, in a form that may be committed and works in a container. */
export interface PortableApi extends Portable {
  /** The real paths of its description, and of what that may refer to. */
  paths: string[];
  /** The URLs that it will dial. */
  addresses: Field[];
}

export function makePortableApi(name: string, api: Field, boundary: string, context: StackContext): PortableApi {
  const { scope } = context;
  api.allowOnly(API_KEYS);
  const writer = new PortableWriter(name, context);
  const paths: string[] = [];
  const urls: Value[] = [];
  const copyUrl = (field: Field, label: string): string | undefined => {
    const value = field.given && writer.withoutSecret(field, "url", splitReferences(field), label);
    urls.push(value ?? []);
    return value && writer.write(value);
  };
  const copyPlace = (field: Field, label: string): string | undefined => {
    if (!field.given || isWebAddress(field.text()) || referencesIn(splitReferences(field)).length > 0) {
      return copyUrl(field, label);
    }
    const path = scope.path(field);
    if (!existsSync(path) || !isInside(boundary, realpathSync(path))) {
      field.fail(`only a file that exists inside ${shown(boundary)} can go into its image`);
    }
    paths.push(realpathSync(path));
    return writeValue([pathFrom(scope.folder, path) || "."]);
  };

  const auth = api.get("auth");
  const allowRefs = api.get("allowRefs").given?.oneOrMore();
  const entry = {
    spec: copyPlace(api.get("spec"), "spec"),
    baseUrl: copyUrl(api.get("baseUrl"), "base_url"),
    allowRefs: allowRefs?.map((item, position) => copyPlace(item, `ref_${position}`)),
    include: writer.copy(api.get("include")),
    exclude: writer.copy(api.get("exclude")),
    auth: auth.given && copyAuth(auth, writer, copyUrl),
    headers: writer.writeMap(writer.readMap(api.get("headers"))),
    ...writer.copyMember(api),
  };
  const checked = new Field(api.document, JSON.parse(JSON.stringify(entry)), api.path);
  readApiSettings(name, checked, writer.trialScope(urls));
  const addresses = [api.get("spec"), api.get("baseUrl"), auth.get("oauth").get("tokenUrl")];
  return { entry, references: writer.references, paths, addresses: addresses.filter(({ given }) => given) };
}

/** Whatever is under `auth` is a secret, however it looks, except for these keys of `oauth`. */
function copyAuth(auth: Field, writer: PortableWriter, copyUrl: (field: Field, label: string) => unknown): unknown {
  const copy = (field: Field, keys: string[]): unknown => {
    if (isObject(field.value)) {
      return Object.fromEntries(field.entries().map(([key, inner]) => [key, copy(inner, [...keys, key])]));
    }
    const path = keys.join(".");
    if (path === "oauth.tokenUrl") {
      return copyUrl(field, "token_url");
    }
    const isPublic = !field.given || path === "oauth.clientId" || path === "oauth.scope";
    return isPublic ? writer.copy(field) : writer.copySecret(field, keys.at(-1) ?? "");
  };
  return copy(auth, []);
}
