import { adoptToken } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { watchMesh } from "./lib/live.js";
import { code, dot, emptyState } from "./lib/parts.js";
import { currentRoute, href } from "./lib/routes.js";
import { meshView } from "./views/mesh/view.js";
import { toolsView } from "./views/tools/view.js";
import { tracesView } from "./views/traces/view.js";

/**
 * A view is `{ id, title, create }`. `create()` returns `{ element, update }`, and `update(mesh, path)` is called with
 * each new state of the mesh and each change of the address. Views know each other only by their addresses.
 */
const VIEWS = [meshView, toolsView, tracesView];

const [main, nav, connection, banner] = ["main", "nav", "#connection", "#banner"].map((selector) =>
  document.querySelector(selector),
);
const tabs = VIEWS.map(({ id, title }) => h("a", { href: href(id) }, title));
let mesh;
let shown;
let lastState;

function render() {
  if (!mesh) return;
  const [id, ...path] = currentRoute();
  const view = VIEWS.find((each) => each.id === id) ?? VIEWS[0];
  if (shown?.view !== view) {
    shown = { view, ...view.create() };
    main.replaceChildren(shown.element);
    document.title = `${view.title} · meshctl`;
    for (const [index, tab] of tabs.entries()) tab.ariaCurrent = VIEWS[index] === view ? "page" : null;
  }
  shown.update(mesh, path);
}

function onMesh(latest) {
  mesh = latest;
  if (lastState !== "live") {
    connection.replaceChildren(dot("good"), "Live", h("span", { class: "address" }, mesh.registry));
    banner.replaceChildren();
  }
  lastState = "live";
  render();
}

function onFailure(error) {
  // Screen readers announce every change to these two places, so a failure that lasts is shown once.
  if (lastState === error.message) return;
  lastState = error.message;
  const locked = error.status === 401;
  connection.replaceChildren(dot("bad"), locked ? "Locked" : "Offline");
  if (locked) {
    [mesh, shown] = [];
    banner.replaceChildren();
    const advice = ["Run ", code("meshctl ui"), " and open the whole address that it prints."];
    main.replaceChildren(emptyState("This dashboard needs its token", advice));
  } else if (mesh) banner.replaceChildren(`${error.message} This is the mesh as it was last seen.`);
  else main.replaceChildren(emptyState("Waiting for the mesh", error.message, error.hint));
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
