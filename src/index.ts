export { z } from "zod";
export type { Progress } from "./net/tool-call.js";
export {
  AccessDeniedError,
  MeshError,
  OutcomeUnknownError,
  SessionLostError,
  TimeoutError,
  ToolError,
  UnavailableError,
} from "./protocol/errors.js";
export type { ContentItem, MultiContent } from "./protocol/results.js";
export type { Selector } from "./protocol/selection.js";
export type {
  A2ACallOptions,
  A2AClient,
  A2AConfig,
  A2AEvent,
  A2AJob,
  A2AResponse,
} from "./runtime/a2a/consumer/types.js";
export type { A2AMessage, A2APart, A2AState, A2ATask } from "./runtime/a2a/model.js";
export type { A2AMountOptions } from "./runtime/a2a/producer/mount.js";
export type { Caller } from "./runtime/access.js";
export type { MeshAgent } from "./runtime/agent.js";
export type { CallPolicy } from "./runtime/calling/policy.js";
export type { CallOptions, McpMeshTool } from "./runtime/calling/proxy.js";
export type { AgentOptions } from "./runtime/config.js";
export type { CallContext } from "./runtime/context.js";
export type {
  Capabilities,
  Dependency,
  PromptDefinition,
  PromptMessage,
  ResourceDefinition,
  ToolDefinition,
} from "./runtime/definitions.js";
export type { HealthReport } from "./runtime/health.js";
export { MaxIterationsError, ResponseParseError, VendorError } from "./runtime/llm/errors.js";
export type {
  LlmCallOptions,
  LlmMessage,
  LlmMeta,
  LlmProviderDefinition,
  LlmToolDefinition,
  MeshLlmAgent,
} from "./runtime/llm/types.js";
export { getCurrentPropagatedHeaders, mesh } from "./runtime/mesh.js";
export type { AppOptions, MeshApp } from "./runtime/routes/app.js";
export { type MeshExpress, type MeshExpressOptions, meshExpress } from "./runtime/routes/mesh-express.js";
export type { RouteOptions } from "./runtime/routes/route.js";
