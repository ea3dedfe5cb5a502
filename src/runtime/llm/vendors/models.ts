/**
 * The models that scaffolds, docs and examples name. A test holds the last two to this table.
 *
 * Each is from its vendor's own SDK: `Model` in @anthropic-ai/sdk 1.25.0 and in @google/genai 2.32.0, `ChatModel` in
 * openai 3.75.0 for Python, and the README of @anthropic-ai/bedrock-sdk 1.4.2.
 */
export const CURRENT_MODELS = {
  claude: "claude-sonnet-5-6",
  gpt: "gpt-6.2-sol",
  /** Later ones take tools only through the Responses API. */
  gptOnChat: "gpt-5.2",
  gemini: "gemini-3.8-flash",
  bedrock: "global.anthropic.claude-sonnet-5-6",
} as const;
