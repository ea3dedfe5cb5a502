import { adoptToken } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { watchMesh } from "./lib/live.js";
import { code, dot, emptyState } from "./lib/parts.js";
import { currentRoute, href } from "./lib/routes.js";
import { meshView } from "./views/mesh/view.js";
import { testsView } from "./views/tests/view.js";
import { toolsView } from "./views/tools/view.js";
import { tracesView } from "./views/traces/view.js";

/**
 * A view is `{ id, title, create }`. `create()` returns `{ element, update }`, and `update(mesh, path)` is called with
 * each new state of the mesh and each change of the address. Views know each other only by their addresses.
 * One that is `meshless` is shown even while there is no mesh.
 */
const VIEWS = [meshView, toolsView, tracesView, testsView];

const [main, nav, connection, banner] = ["main", "nav", "#connection", "#banner"].map((selector) =>
  document.querySelector(selector),
);
const tabs = VIEWS.map(({ id, title }) => h("a", { href: href(id) }, title));
let mesh;
let shown;
let failure;

function render() {
  const [id, ...path] = currentRoute();
  const view = VIEWS.find((each) => each.id === id) ?? VIEWS[0];
  const locked = failure?.status === 401;
  const ready = !locked && (mesh || view.meshless);
  const content = ready ? view : failure;
  if (content && shown?.content !== content) {
    shown = { content, ...(ready ? view.create() : { element: obstacle(failure) }) };
    main.replaceChildren(shown.element);
  }
  document.title = `${view.title} · meshctl`;
  for (const [index, tab] of tabs.entries()) {
    tab.ariaCurrent = VIEWS[index] === view ? "page" : null;
  }
  const warning = failure && ready && !view.meshless ? `${failure.message} This is the mesh as it was last seen.` : "";
  if (banner.textContent !== warning) {
    banner.textContent = warning;
  }
  if (ready) {
    shown.update(mesh, path);
  }
}

function obstacle({ status, message, hint }) {
  if (status !== 401) {
    return emptyState("Waiting for the mesh", message, hint);
  }
  const advice = ["Run ", code("meshctl ui"), " and open the whole address that it prints."];
  return emptyState("This dashboard needs its token", advice);
}

// Screen readers announce every change to the connection and the banner, so a state that lasts is shown once.

function onMesh(latest) {
  if (failure || !mesh) {
    connection.replaceChildren(dot("good"), "Live", h("span", { class: "address" }, latest.registry));
  }
  [mesh, failure] = [latest];
  render();
}

function onFailure(error) {
  if (failure?.message !== error.message) {
    failure = error;
    if (error.status === 401) {
      mesh = undefined;
    }
    connection.replaceChildren(dot("bad"), error.status === 401 ? "Locked" : "Offline");
  }
  render();
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = dark ? "light" : "dark";
  localStorage.setItem("theme", dataset.theme);
}

document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
document.querySelector("#theme").addEventListener("click", switchTheme);
nav.append(...tabs);
addEventListener("hashchange", () => {
  adoptToken();
  render();
});
adoptToken();
watchMesh(onMesh, onFailure);
