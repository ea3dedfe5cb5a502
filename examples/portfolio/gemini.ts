import { mesh } from "meshctl";

const agent = mesh({ name: "gemini" });

// The key comes from GOOGLE_API_KEY.
agent.addLlmProvider({ model: "gemini/gemini-3.8-flash", tags: ["gemini"] });
