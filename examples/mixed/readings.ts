import { mesh, z } from "meshctl";

const LAST_WEEK = new Map([
  ["Lisbon", [16, 18, 17, 19, 21, 20, 22]],
  ["Oslo", [4, 3, 3, 1, 0, -2, -1]],
]);

mesh({ name: "readings", description: "Holds the measurements" }).addTool({
  name: "temperatures",
  description: "A city's daily temperatures, in °C.",
  parameters: z.object({ city: z.string() }),
  execute({ city }) {
    const days = LAST_WEEK.get(city);
    if (!days) {
      throw new Error(`There are no readings for ${city}.`);
    }
    return days;
  },
});
