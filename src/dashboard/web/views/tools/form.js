import { h } from "../../lib/dom.js";
import { code } from "../../lib/parts.js";

// A control is `{ element, json }`. `json()` is its value as JSON text, so that numbers keep every digit, or undefined
// when it is left out.

const MAX_DEPTH = 4;

/** A fieldset for the properties of a tool's input schema. */
export function schemaForm(root) {
  const { element, json } = group(simplify(root, root), root, { required: true, depth: 0 });
  if (element.children.length === 0) {
    element.append(h("p", { class: "none" }, "This tool declares no arguments."));
  }
  return { element, json };
}

function group(schema, root, { required, depth }) {
  const fields = Object.entries(schema.properties ?? {}).map(([name, property]) => {
    // Inside an optional object, nothing is required until the tool says so.
    const needed = required && Array.isArray(schema.required) && schema.required.includes(name);
    return { name, ...field(name, simplify(property, root), root, { required: needed, depth: depth + 1 }) };
  });
  const json = () => {
    const given = fields.filter((each) => each.json() !== undefined);
    const members = given.map((each) => `${JSON.stringify(each.name)}:${each.json()}`);
    return members.length > 0 || required ? `{${members.join(",")}}` : undefined;
  };
  const elements = fields.map(({ element }) => element);
  return { element: h("fieldset", {}, elements), json };
}

function field(name, schema, root, place) {
  const kind = [schema.type ?? "JSON", place.required && "required"].filter(Boolean).join(", ");
  const title = h("span", { class: "line" }, code(name), h("small", {}, kind));
  const help = typeof schema.description === "string" && h("small", {}, schema.description);
  if (schema.type === "object" && Object.keys(schema.properties ?? {}).length > 0 && place.depth < MAX_DEPTH) {
    const nested = group(schema, root, place);
    nested.element.prepend(h("legend", {}, title), help || "");
    return nested;
  }
  const { element, json } = control(schema, place.required);
  element.required ||= place.required && schema.type !== "string";
  if (schema.default !== undefined) {
    element.setAttribute("placeholder", shown(schema.default));
  }
  return { element: h("label", { class: "field" }, title, element, help), json };
}

function control(schema, required) {
  if (Array.isArray(schema.enum)) {
    return choice(schema.enum, schema.default, required);
  }
  if ("const" in schema) {
    return choice([schema.const], schema.default, required);
  }
  if (schema.type === "boolean") {
    return choice([true, false], schema.default, required);
  }
  if (schema.type === "number" || schema.type === "integer") {
    return number(schema);
  }
  if (schema.type !== "string") {
    return anyJson(schema);
  }
  const element = h("input", { type: "text", autocomplete: "off" });
  // The empty string is a value, where one is required.
  return { element, json: () => (element.value !== "" || required ? JSON.stringify(element.value) : undefined) };
}

function choice(values, fallback, required) {
  const blank = h("option", { value: "" }, fallback === undefined ? "" : `default (${shown(fallback)})`);
  const options = values.map((value) => h("option", { value: JSON.stringify(value) }, shown(value)));
  const element = h("select", { required }, blank, options);
  return { element, json: () => element.value || undefined };
}

function number({ type, minimum, maximum }) {
  const step = type === "integer" ? 1 : "any";
  const element = h("input", { type: "number", step, min: minimum, max: maximum });
  // A browser takes "007" and ".5", which JSON does not.
  const spelt = (text) => (/^-?\d+$/.test(text) ? String(BigInt(text)) : String(Number(text)));
  return { element, json: () => (element.value === "" ? undefined : spelt(element.value)) };
}

function anyJson({ type }) {
  const placeholder = type === "array" ? "[ … ]" : "JSON";
  const element = h("textarea", { rows: 2, spellcheck: "false", placeholder });
  element.addEventListener("input", () => {
    try {
      if (element.value.trim()) {
        JSON.parse(element.value);
      }
      element.setCustomValidity("");
    } catch (error) {
      element.setCustomValidity(`This must be JSON: ${error.message}`);
    }
  });
  return { element, json: () => element.value.trim() || undefined };
}

const shown = (value) => (typeof value === "string" ? value : JSON.stringify(value));

/** Follows a local reference, and reads "this or null" as "this". */
function simplify(given, root) {
  let schema = { ...given };
  const branches = [schema.anyOf ?? schema.oneOf ?? schema.allOf ?? []].flat().filter((each) => each?.type !== "null");
  if (branches.length === 1) {
    schema = { ...branches[0], ...schema };
  }
  if (typeof schema.$ref === "string" && schema.$ref.startsWith("#")) {
    const keys = schema.$ref.split("/").slice(1);
    schema = { ...keys.reduce((part, key) => part?.[key], root), ...schema };
  }
  const types = [schema.type ?? []].flat().filter((type) => type !== "null");
  return { ...schema, type: types.length === 1 ? types[0] : undefined };
}
