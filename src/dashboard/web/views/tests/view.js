import { api, loader } from "../../lib/api.js";
import { h, region } from "../../lib/dom.js";
import { count } from "../../lib/format.js";
import { problem } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { overviewPage } from "./overview.js";
import { actions, moment, status, tally } from "./parts.js";
import { comparePage, resultPage, runPage } from "./run.js";
import { editorPage, suitePage } from "./suite.js";

export const testsView = { id: "tests", title: "Tests", create, meshless: true };

/** By the first part of the address. A page is made from the rest, and is `{ element, refresh }`. */
const PAGES = new Map([
  ["run", runPage],
  ["result", resultPage],
  ["compare", comparePage],
  ["suite", suitePage],
  ["edit", editorPage],
]);
const RUNS_LISTED = 50;

function create() {
  const list = h("nav", { class: "list", "aria-label": "Suites and runs" });
  const panel = h("section", { class: "card panel" });
  const showList = region(list, sideList);
  const state = { suites: [], runs: [], path: [] };
  const take = ({ data, error }) => showList(Object.assign(state, data, { error }));
  const [loadSuites, loadRuns] = [loader(take), loader(take)];
  let page;

  const { outcome, perform } = actions();
  const folder = h("input", { "aria-label": "Add a suite", placeholder: "Add a suite by its folder", required: true });
  const add = async () => {
    const { id } = await api("suites", {}, JSON.stringify({ folder_path: folder.value.trim() }));
    folder.value = "";
    location.hash = href("tests", "suite", `${id}`);
  };
  const onsubmit = (event) => {
    event.preventDefault();
    perform(add);
  };

  function update(_mesh, path) {
    const [kind, ...rest] = path;
    if (!page || href(...path) !== href(...state.path)) {
      page = (PAGES.get(kind) ?? overviewPage)(...rest);
      panel.replaceChildren(page.element);
    }
    showList(Object.assign(state, { path }));
    loadSuites("suites");
    loadRuns("runs", { limit: RUNS_LISTED });
    page.refresh?.();
  }

  const side = h("aside", { class: "card side" }, h("form", { class: "adder", onsubmit }, folder, outcome), list);
  return { element: h("div", { class: "split tests" }, side, panel), update };
}

function sideList({ suites, runs, error, path: [kind, id] }) {
  if (error) {
    return problem(error);
  }
  const item = (address, current, ...lines) =>
    h("a", { class: "item", href: href("tests", ...address), "aria-current": current && "true" }, lines);
  const line = (tag, first, second) => h(tag, { class: "line" }, h("span", {}, first), second);
  const isAt = (kinds, key) => kinds.includes(kind) && id === `${key}`;
  return [
    item([], !PAGES.has(kind), "Flaky and slowest"),
    h("h3", {}, "Suites"),
    suites.length === 0 && h("p", { class: "none" }, "None yet."),
    suites.map((suite) =>
      item(
        ["suite", `${suite.id}`],
        isAt(["suite", "edit"], suite.id),
        line("span", suite.suite_name, h("small", {}, count(suite.test_count, "test"))),
      ),
    ),
    h("h3", {}, "Runs"),
    runs.length === 0 && h("p", { class: "none" }, "None yet."),
    runs.map((run) =>
      item(
        ["run", run.run_id],
        isAt(["run", "result"], run.run_id),
        line("span", run.suite_name, status(run.status)),
        line("small", tally(run), h("time", {}, moment(run.started_at))),
      ),
    ),
  ];
}
