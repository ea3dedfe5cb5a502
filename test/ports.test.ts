import { expect, it } from "vitest";
import { freePort } from "./support/basics.js";

it("gives tests no port twice, even while nothing listens on it", async () => {
  const ports = [];
  while (ports.length < 500) {
    ports.push(await freePort());
  }
  expect(new Set(ports).size).toBe(500);
});
