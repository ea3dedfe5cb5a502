import { AsyncResource } from "node:async_hooks";
import { mesh } from "meshctl";
import { load } from "./load.js";

// Outside the call that asks for the load, each call begins a trace of its own, which the registry must keep.
const loadApart = AsyncResource.bind(load);

mesh({ name: "driver" }).addTool({
  name: "drive",
  dependencies: [{ capability: "add", required: true }],
  execute: (options, add) => loadApart(add, options),
});
