import { mesh } from "meshctl";
import { load } from "./load.js";

mesh({ name: "driver" }).addTool({
  name: "drive",
  dependencies: [{ capability: "add", required: true }],
  execute: (options, add) => load(add, options),
});
