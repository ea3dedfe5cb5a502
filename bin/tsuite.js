#!/usr/bin/env node
// `tsuite` is `meshctl test`, but for the two commands that meshctl has under the same name.
const [first, ...rest] = process.argv.slice(2);
const shared = ["man", "version", "--version"].includes(first);
if (first === "man" && rest.length === 0) {
  process.argv.push("suites");
}
if (first === "man" && rest[0] === "quickstart") {
  process.argv[3] = "suites";
}
// meshctl launches itself by this path.
process.argv.splice(1, 1, require.resolve("./run.js"), ...(shared ? [] : ["test"]));
require("./run.js");
