import { api } from "../../lib/api.js";
import { h, setChildren } from "../../lib/dom.js";
import { count } from "../../lib/format.js";
import { badge, code, problem } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { actions, heading, part, startRun, table } from "./parts.js";

/** Unsaved text by file, so that looking at another page loses nothing. */
const drafts = new Map();
addEventListener("beforeunload", (event) => drafts.size > 0 && event.preventDefault());

export function suitePage(id) {
  const { outcome, button } = actions();
  const mock = h("input", { type: "checkbox" });
  const run = (selection) => () => startRun(Number(id), { ...selection, mock_llm: mock.checked });
  const { element, refresh } = part(`suites/${Number(id)}`, ({ suite_name, folder_path, tests }) => {
    const row = ({ test_id, name, tags, disabled, problem: fault }) => [
      h("a", { href: href("tests", "edit", id, test_id) }, test_id),
      [name, fault && h("small", {}, fault)],
      h(
        "span",
        { class: "tags" },
        tags.map((tag) => badge(tag)),
      ),
      disabled ? badge("disabled") : button("Run", run({ tc: [test_id] }), { "aria-label": `Run ${test_id}` }),
    ];
    const buttons = [h("label", { class: "check" }, mock, "Mock LLM"), button("Run all", run(), { class: "primary" })];
    return [
      heading(suite_name, h("span", { class: "buttons" }, buttons)),
      h("p", { class: "description" }, `${count(tests.length, "test")} in `, code(folder_path)),
      outcome,
      table(["Test", "Name", "Tags", ""], tests.map(row)),
    ];
  });
  // Once, because a large suite has hundreds of files to read.
  refresh();
  return { element };
}

export function editorPage(id, testId) {
  const path = `suites/${Number(id)}/tests/${encodeURIComponent(testId)}/yaml`;
  const { outcome, button, perform } = actions();
  const text = h("textarea", {
    "aria-label": "test.yaml",
    spellcheck: "false",
    wrap: "off",
    disabled: true,
    oninput: note,
  });
  let saved;

  function note() {
    setChildren(outcome);
    if (text.value === saved.yaml) {
      drafts.delete(path);
    } else {
      drafts.set(path, { saved, yaml: text.value });
    }
  }
  async function open() {
    const draft = drafts.get(path);
    saved = draft?.saved ?? (await api(path));
    Object.assign(text, { value: (draft ?? saved).yaml, disabled: false });
    return draft && h("p", { class: "description" }, "These changes are not saved yet.");
  }
  async function save() {
    if (!saved) {
      return problem({ message: "The file is not open." });
    }
    saved = await api(path, {}, JSON.stringify({ yaml: text.value, version: saved.version }), "PUT");
    note();
    return badge("Saved", "good");
  }
  const discard = () => {
    drafts.delete(path);
    return open();
  };

  perform(open);
  const buttons = h(
    "span",
    { class: "buttons" },
    button("Discard changes", discard),
    button("Save", save, { class: "primary" }),
  );
  const back = h("a", { href: href("tests", "suite", id) }, "its suite");
  const about = h("p", { class: "description" }, "It is checked before it is saved. Back to ", back, ".");
  return { element: h("div", { class: "editor" }, heading(code(testId), buttons), about, outcome, text) };
}
