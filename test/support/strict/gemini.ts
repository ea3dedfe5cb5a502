// Gemini's and Vertex's generateContent. "SDK" is dist/genai.d.ts in @google/genai 2.32.0.
import { fileOf, sse, stepsIn } from "./common.js";

export const UNSIGNED = "skip_thought_signature_validator";

const partsIn = ({ contents }) => contents.flatMap(({ parts }) => parts);
const functionsIn = ({ tools = [] }) => tools.flatMap(({ functionDeclarations }) => functionDeclarations);
const schemaOf = (declaration) => declaration.parameters ?? declaration.parametersJsonSchema ?? {};
const isQuestion = ({ role, parts }) => role === "user" && !parts[0].functionResponse;
const inResults = (body) => partsIn(body).flatMap(({ functionResponse }) => functionResponse?.parts ?? []);
const filesIn = (body) =>
  [partsIn(body), inResults(body)].flatMap((parts, inResult) =>
    parts.flatMap(({ inlineData: file }) => (file ? [fileOf(file.mimeType, file.data, inResult === 1)] : [])),
  );

export const gemini = {
  path: /\/models\/[^/]+:(stream)?[gG]enerateContent/,
  keyIn: (headers) => headers["x-goog-api-key"],
  rules: {
    // SKIP_THOUGHT_SIGNATURE_VALIDATOR in @ai-sdk/google 3.0.152, which quotes Google's page on thought signatures.
    "Function call is missing a thought_signature in functionCall parts": ({ body, path }) =>
      !path.includes("gemini-2") &&
      stepsIn(body.contents, isQuestion)
        .map(({ parts }) => parts.find(({ functionCall }) => functionCall))
        .some((first) => first && !first.thoughtSignature),
    // The API's own error, as gateways in front of it document it.
    "Invalid thought signature": ({ body, sign }) =>
      partsIn(body).some(({ thoughtSignature }) => ![undefined, UNSIGNED, sign("call")].includes(thoughtSignature)),
    // SDK, FunctionDeclaration.name.
    "Invalid function name": ({ body }) =>
      functionsIn(body).some(({ name }) => !/^[a-zA-Z_][\w.:-]{0,127}$/.test(name)),
    // SDK, FunctionDeclaration.parameters.
    "Invalid parameter name": ({ body }) =>
      functionsIn(body)
        .flatMap((declaration) => Object.keys(schemaOf(declaration).properties ?? {}))
        .some((name) => !/^[a-zA-Z_]\w{0,63}$/.test(name)),
    // firebase.google.com/docs/ai-logic/input-file-requirements. Google's forum adds HEIC and HEIF, and rules out GIF.
    "Unsupported MIME type": ({ body }) =>
      filesIn(body).some(({ mimeType }) => mimeType.startsWith("image/") && !/png|jpeg|webp|hei[cf]/.test(mimeType)),
    // The same page.
    "The request is over 20 MB": ({ body }) => JSON.stringify(body).length > 20_000_000,
    // appendToolResultParts in @ai-sdk/google 3.0.152: from Gemini 3 on.
    "This model takes no files in a function's response": ({ body, path }) =>
      path.includes("gemini-2") && inResults(body).length > 0,
  },
  filesIn,
  resultsIn: (body) =>
    partsIn(body).flatMap(({ functionResponse: result }) => (result ? [result.response.content] : [])),
  toolsIn: (body) => functionsIn(body).map((declaration) => [declaration.name, schemaOf(declaration)]),

  answer({ thinking, text, call, end }, { path, sign }) {
    const parts = [
      thinking && { text: thinking, thought: true },
      ...[...(text ?? "")].map((text) => ({ text })),
      call && { functionCall: { name: call.name, args: call.args }, thoughtSignature: sign("call") },
    ].filter(Boolean);
    const finishReason = { stop: "STOP", call: "STOP", length: "MAX_TOKENS", refusal: "SAFETY" }[end] ?? "OTHER";
    const usageMetadata = {
      promptTokenCount: 10,
      cachedContentTokenCount: 4,
      candidatesTokenCount: 3,
      thoughtsTokenCount: 2,
    };
    const chunk = (parts, more) => ({ candidates: [{ content: { role: "model", parts }, ...more }], usageMetadata });
    return path.includes(":stream")
      ? sse([...parts.map((part) => chunk([part])), chunk([], { finishReason })])
      : chunk(parts, { finishReason });
  },
};
