#!/usr/bin/env node
// CommonJS, because starting Node's ES module loader takes a quarter of a short command's time.
require("../dist/main.cjs");
