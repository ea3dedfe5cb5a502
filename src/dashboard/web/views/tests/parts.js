import { api, loader } from "../../lib/api.js";
import { h, region, setChildren } from "../../lib/dom.js";
import { badge, problem } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";

const TONES = new Map([
  ...["passed", "completed", "fixed"].map((word) => [word, "good"]),
  ...["failed", "crashed", "regressed"].map((word) => [word, "bad"]),
  ...["cancelled", "ignored"].map((word) => [word, "warn"]),
  ["running", "accent"],
]);

export const status = (word) => badge(word, TONES.get(word));

export const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

/** Such as "3 passed, 1 failed". */
export function tally(counts) {
  const words = ["passed", "failed", "crashed", "skipped", "running", "pending"];
  return words.flatMap((word) => (counts[word] > 0 ? `${counts[word]} ${word}` : [])).join(", ");
}

export const heading = (title, ...more) => h("header", { class: "panel-head" }, h("h2", {}, title), more);

export function table(head, rows) {
  const row = (tag, cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h(tag, {}, cell)),
    );
  return h(
    "table",
    { class: "rows" },
    h("thead", {}, row("th", head)),
    h(
      "tbody",
      {},
      rows.map((cells) => row("td", cells)),
    ),
  );
}

/** Makes buttons whose work may take a while or fail. What goes wrong is shown in `outcome`. */
export function actions() {
  const outcome = h("div", { role: "status" });
  let busy = false;
  async function perform(work) {
    if (busy) {
      return;
    }
    busy = true;
    setChildren(outcome, await work().catch(problem));
    busy = false;
  }
  const button = (label, work, properties) =>
    h("button", { type: "button", class: "secondary", onclick: () => perform(work), ...properties }, label);
  return { outcome, perform, button };
}

/** An element that shows `draw(answer)` for one path of the API. */
export function part(path, draw) {
  const element = h("div", {});
  const load = loader(region(element, ({ data, error }) => (error ? problem(error) : draw(data))));
  return { element, refresh: () => load(path) };
}

/** Starts a run, and goes to its page. */
export async function startRun(suiteId, options) {
  const { run_id } = await api(`suites/${suiteId}/run`, {}, JSON.stringify(options));
  location.hash = href("tests", "run", run_id);
}
