import { api } from "../../lib/api.js";
import { h, setChildren } from "../../lib/dom.js";
import { duration } from "../../lib/format.js";
import { badge, problem, section } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { schemaForm } from "./form.js";

const IMAGE_TYPES = ["image/png", "image/jpeg", "image/gif", "image/webp"];

/** A form for a tool's arguments, and the outcome of the last call. `currentTool` gives the replica to call. */
export function caller(schema, currentTool) {
  const fields = schemaForm(schema);
  const editor = h("textarea", { rows: 8, spellcheck: "false", "aria-label": "Arguments as JSON", hidden: true });
  const raw = h("input", { type: "checkbox", onchange: switchEditor });
  const button = h("button", { class: "primary" }, "Call");
  const outcome = h("div", { class: "outcome", role: "status" });

  function switchEditor() {
    if (raw.checked) {
      editor.value = indented(fields.json());
    }
    editor.hidden = !raw.checked;
    // A disabled field is not validated.
    fields.element.hidden = raw.checked;
    fields.element.disabled = raw.checked;
  }

  async function submit(event) {
    event.preventDefault();
    // Not `disabled`, which would take the focus away.
    if (button.ariaDisabled) {
      return;
    }
    button.ariaDisabled = "true";
    setChildren(outcome, h("p", { class: "none" }, "Calling…"));
    const { agentId, function_name } = currentTool();
    const answer = api("call", { agent: agentId, tool: function_name }, raw.checked ? editor.value : fields.json());
    setChildren(outcome, await answer.then(answerView, problem));
    button.ariaDisabled = null;
  }

  const actions = h("div", { class: "actions" }, button, h("label", { class: "check" }, raw, "Write JSON"));
  const source = h("details", {}, h("summary", {}, "Input schema"), h("pre", {}, JSON.stringify(schema, null, 2)));
  const form = h("form", { onsubmit: submit }, fields.element, editor, actions);
  return h("div", { class: "caller" }, section("Arguments", form, source), section("Result", outcome));
}

function answerView({ result, error, trace_id, duration_ms }) {
  const failed = !result || result.isError;
  return [
    h(
      "p",
      { class: "chips" },
      failed ? badge("failed", "bad") : badge("succeeded", "good"),
      h("span", {}, duration(duration_ms)),
      h("a", { href: href("traces", trace_id) }, "View trace"),
    ),
    error && problem({ message: error }),
    result?.content.map(contentView),
    result?.content.length === 0 && h("pre", {}, JSON.stringify(result.structuredContent ?? null, null, 2)),
  ];
}

function contentView(item) {
  if (item.type === "text") {
    return h("pre", {}, indented(item.text));
  }
  if (item.type === "image" && IMAGE_TYPES.includes(item.mimeType)) {
    return h("img", { src: `data:${item.mimeType};base64,${item.data}`, alt: "The image that the tool returned" });
  }
  return h("pre", {}, JSON.stringify(item, null, 2));
}

/** JSON laid out for reading, unless that could round a long number. Other text stays as it is. */
function indented(text) {
  try {
    return /[:,[]\s*-?\d{16}|^\s*[^[{\s]/.test(text) ? text : JSON.stringify(JSON.parse(text), null, 2);
  } catch {
    return text;
  }
}
