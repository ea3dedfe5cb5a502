import { h } from "./dom.js";

// A tone is "good", "warn", "bad", "accent" or "plain". It only repeats what text beside it says.

export const dot = (tone) => h("span", { class: `dot ${tone}`, "aria-hidden": "true" });
export const badge = (text, tone = "plain") => h("span", { class: `badge ${tone}` }, text);
export const code = (text) => h("code", {}, text);

export function emptyState(title, ...paragraphs) {
  const lines = paragraphs.filter(Boolean).map((content) => h("p", {}, withCode(content)));
  return h("div", { class: "empty" }, h("img", { src: "icon.svg", alt: "" }), h("h2", {}, title), lines);
}

export const problem = ({ message, hint }) => h("p", { class: "problem" }, message, hint && [" ", withCode(hint)]);

export const section = (title, ...children) => h("section", { class: "section" }, h("h3", {}, title), children);

/** A list of `[name, value]`. Those without a value are left out. */
export function facts(...pairs) {
  const rows = pairs.filter(([, value]) => value).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]);
  return h("dl", { class: "facts" }, rows);
}

/** Hints put commands between backticks. */
function withCode(content) {
  if (typeof content !== "string") {
    return content;
  }
  return content.split("`").map((part, index) => (index % 2 === 1 ? code(part) : part));
}
