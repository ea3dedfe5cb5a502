import { mesh, z } from "meshctl";

const agent = mesh({ name: "analyzer", description: "Analyses a portfolio with a model and the mesh's tools" });

const PortfolioAnalysisSchema = z.object({
  summary: z.string(),
  risk: z.enum(["low", "medium", "high"]),
  recommendations: z.array(z.string()),
});

agent.addLlmTool({
  name: "analyze",
  provider: {
    capability: "llm",
    tags: [
      ["+anthropic", "+sonnet"], // First choice
      ["+gemini"], // Second choice; after that, any provider
    ],
  },
  filter: [{ tags: ["financial"] }, { tags: ["data"] }],
  systemPrompt: "file://prompts/analyst.jinja2",
  contextParam: "ctx",
  maxIterations: 5,
  capability: "analyze_portfolio",
  returns: PortfolioAnalysisSchema,
  // biome-ignore lint/correctness/noUnusedFunctionParameters: `ctx` reaches the prompt through `contextParam`
  execute: async ({ query, ctx }, { llm }) => {
    return await llm(query);
  },
});
