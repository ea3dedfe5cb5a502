import express from "express";
import { mesh, meshExpress } from "meshctl";

const { port, pathname } = new URL(process.env.TS_A2A_URL);
const app = express();
meshExpress(app, { name: "ts-skill", httpPort: Number(port) });

mesh.a2a.mount(app, { path: pathname, dependencies: ["py_text"], auth: { token: "sesame" } }, ([echo], { parts }) => {
  if (parts[0].text === "fail") {
    throw new Error("too quiet");
  }
  return echo({ value: parts[0].text.toLowerCase() });
});
