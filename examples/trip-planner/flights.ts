import { mesh, z } from "meshctl";

const agent = mesh({ name: "flights", description: "Searches a sample timetable" });

const TIMETABLE = [
  { to: "Lisbon", number: "MX204", euros: 129 },
  { to: "Lisbon", number: "MX210", euros: 89 },
  { to: "Oslo", number: "MX331", euros: 142 },
];

agent.addTool({
  name: "search_flights",
  capability: "flights",
  version: "2.1.0",
  description: "List the flights to a city, cheapest first.",
  parameters: z.object({ city: z.string() }),
  idempotent: true,
  execute: ({ city }) => TIMETABLE.filter(({ to }) => to === city).sort((a, b) => a.euros - b.euros),
});
