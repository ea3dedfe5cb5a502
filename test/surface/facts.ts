// The public surface as lists of facts, each of which a user's program may rely on.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROUTES } from "../../src/registry/routes/index.js";
import { openApi } from "../../src/registry/routes/openapi.js";
import { ROOT } from "../support/basics.js";

const read = (...path) => readFileSync(join(ROOT, ...path), "utf8");

function commands() {
  const { commands } = JSON.parse(read("oclif.manifest.json"));
  const choices = (what, { options = [], required }) => [
    what,
    ...(required ? [] : [`${what} may be left out`]),
    ...options.map((option) => `${what} takes ${option}`),
  ];
  const facts = Object.values(commands).flatMap(({ id, args, flags }) => [
    id,
    ...Object.values(args).flatMap((arg, n) => choices(`${id} argument ${n + 1}`, arg)),
    ...Object.values(flags).flatMap(({ name, type, char, aliases = [], multiple, allowNo, required, options = [] }) => {
      const traits = [char && `-${char}`, ...aliases.map((alias) => `--${alias}`), allowNo && `--no-${name}`];
      const flag = `${id} --${name}`;
      return [
        `${flag}${type === "boolean" ? "" : " VALUE"}${required ? " (required)" : ""}`,
        ...traits.filter(Boolean).map((spelling) => `${flag} is also ${spelling}`),
        ...(multiple ? [`${flag} repeats`] : []),
        ...options.map((option) => `${flag} takes ${option}`),
      ];
    }),
  ]);
  return [...facts, ...Object.keys(JSON.parse(read("package.json")).bin).map((name) => `the program ${name}`)];
}

function variables() {
  const sources = readdirSync(join(ROOT, "src"), { recursive: true }).filter((file) => file.endsWith(".ts"));
  return sources.flatMap((file) => read("src", file).match(/\b[A-Z][A-Z_\d]+(?=: setting)/g) ?? []);
}

/** The members of an interface or class in a declaration file, with those that it inherits. */
function membersOf(name, file) {
  const text = read(file).replace(/\/\*\*.*?\*\//gs, "");
  const [, from] =
    new RegExp(`^(?:import|export) [^;]*\\b${name}\\b[^;{]*\\} from "(\\.[^"]+)\\.js"`, "m").exec(text) ?? [];
  if (from) {
    return membersOf(name, `${join(dirname(file), from)}.d.ts`);
  }
  const [, head = "", body = ""] =
    new RegExp(`(?:interface|class|namespace) ${name}\\b(.*)\\{\n((?: .*\n)*)\\}`).exec(text) ?? [];
  const own = [...body.matchAll(/^ {4}(?:readonly |get |export var )?(\w+)[?:(<]/gm)].map(([, member]) => member);
  // A namespace may list a function that was declared elsewhere.
  own.push(...(body.match(/(?<=export \{.* )\w+(?= \};$)/gm) ?? []));
  const bare = head.replace(/^<.*?> (?=extends [A-Z]|$)/, "");
  const parents = bare.match(/(?<=extends |Omit<|, )(?!Pick|Omit)[A-Z]\w+/g) ?? [];
  const picked = bare.includes("Pick<") ? [...bare.matchAll(/"(\w+)"/g)].map(([, member]) => member) : [];
  const omitted = /Omit<[^>]*>/.exec(bare)?.[0] ?? "";
  const inherited = parents.flatMap((parent) => membersOf(parent, file));
  return [...own, ...picked, ...inherited.filter((member) => !omitted.includes(`"${member}"`))];
}

function exported() {
  const entries = Object.entries(JSON.parse(read("package.json")).exports).filter(([, { types }]) => types);
  return entries.flatMap(([path, { types }]) => {
    const declarations = read(types).matchAll(/^export (?:(?:type )?\{(.*)\} from|(?:declare )?\w+ (\w+))/gm);
    const names = [...declarations].flatMap(([, list, name]) => name ?? list.replaceAll("type ", "").match(/\w+/g));
    const facts = names.flatMap((name) => [name, ...membersOf(name, types).map((member) => `${name}.${member}`)]);
    return facts.map((fact) => `${join("meshctl", path)} ${fact}`);
  });
}

/** What a reply may be relied on to hold, or what a request may hold or leave out. */
function fields(schema, path, inRequest) {
  const { anyOf, properties = {}, required = [], items, prefixItems = [], additionalProperties } = schema;
  if (anyOf) {
    return anyOf.flatMap((each) => fields(each, path, inRequest));
  }
  const values = inRequest ? (schema.enum ?? []) : [];
  return [
    ...(schema.type && !["object", "array", "null"].includes(schema.type) ? [`${path}: ${schema.type}`] : []),
    ...values.map((value) => `${path} takes ${value}`),
    ...Object.entries(properties).flatMap(([name, each]) => {
      const promised = inRequest !== required.includes(name);
      return fields(each, `${path}.${name}${promised ? "" : inRequest ? "!" : "?"}`, inRequest);
    }),
    ...prefixItems.flatMap((each, n) => fields(each, `${path}[${n}]`, inRequest)),
    ...(items ? fields(items, `${path}[]`, inRequest) : []),
    ...(additionalProperties ? fields(additionalProperties, `${path}.*`, inRequest) : []),
  ];
}

function routes() {
  const json = (message) => message?.content?.["application/json"]?.schema ?? {};
  return Object.entries(openApi(ROUTES).paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, { parameters, requestBody, responses }]) => {
      const facts = [
        ...parameters.filter((each) => each.in === "query").map(({ name }) => `?${name}`),
        ...fields(json(requestBody), "body", true),
        ...Object.entries(responses).flatMap(([status, reply]) => [status, ...fields(json(reply), status, false)]),
      ];
      return facts.filter((fact) => fact !== "default").map((fact) => `${method.toUpperCase()} ${path} ${fact}`);
    }),
  );
}

export const SURFACE = { commands, exports: exported, routes, variables };
