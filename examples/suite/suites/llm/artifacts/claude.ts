import { mesh } from "meshctl";

mesh({ name: "claude" }).addLlmProvider({ model: "anthropic/claude-sonnet-4-5" });
