import { mesh, z } from "meshctl";

mesh({ name: "concierge" }).addLlmTool({
  name: "advise",
  description: "Answer a traveller's question.",
  parameters: z.object({ question: z.string() }),
  provider: { capability: "llm" },
  filter: ["flights"],
  systemPrompt: "You help travellers. Look flights up, and always give their numbers.",
  execute: ({ question }, { llm }) => llm(question),
});
