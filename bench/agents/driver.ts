import { AsyncResource } from "node:async_hooks";
import { mesh } from "meshctl";
import { adding, load } from "./load.js";

// Outside the call that asks for the load, each call begins a trace of its own, which the registry must keep.
const loadApart = AsyncResource.bind(load);

const fetching = (text, length) => async () => {
  if ((await text({ length })).length !== length) {
    throw new Error(`A text of ${length} characters came back with another length.`);
  }
};

/** With `length` it fetches texts in place of adding. With `beside` it fetches texts of that length while it adds. */
mesh({ name: "driver" }).addTool({
  name: "drive",
  dependencies: [
    { capability: "add", required: true },
    { capability: "text", required: true },
  ],
  async execute({ length, beside, ...options }, add, text) {
    const background = beside && loadApart(fetching(text, beside), { ...options, inFlight: 1 });
    const figures = await loadApart(length ? fetching(text, length) : adding(add), options);
    await background;
    return figures;
  },
});
