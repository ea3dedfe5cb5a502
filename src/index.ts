export { z } from "zod";
export {
  AccessDeniedError,
  MeshError,
  OutcomeUnknownError,
  type RemoteFailure,
  SessionLostError,
  TimeoutError,
  ToolError,
  UnavailableError,
} from "./protocol/errors.js";
export { findResourceLinks, hasResourceLink, type ResourceLink } from "./protocol/links.js";
export { enrichSchemaWithMediaTypes, guessMimeType } from "./protocol/media-types.js";
export type { ContentItem, MultiContent, Progress } from "./protocol/results.js";
export type { Selector } from "./protocol/selector.js";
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
export type { MeshAgent } from "./runtime/agent.js";
export type { AgentOptions } from "./runtime/agent-options.js";
export type { CallPolicy } from "./runtime/calling/policy.js";
export type { CallOptions, McpMeshTool } from "./runtime/calling/proxy-types.js";
export type { CallContext, Caller } from "./runtime/context.js";
export {
  BudgetExceededError,
  IncompleteAnswerError,
  MaxIterationsError,
  ModelRefusalError,
  ResponseParseError,
  VendorError,
} from "./runtime/llm/errors.js";
export { resolveMediaInputs, resolveResourceLinks } from "./runtime/llm/files/api.js";
export { formatForOpenai } from "./runtime/llm/files/openai-part.js";
export type {
  LlmBudget,
  LlmCallOptions,
  LlmMedia,
  LlmMessage,
  LlmMeta,
  LlmProviderDefinition,
  LlmToolDefinition,
  MeshLlmAgent,
  ResolvedContent,
} from "./runtime/llm/types.js";
export {
  createMediaResult,
  downloadMedia,
  getMediaStore,
  LocalMediaStore,
  MediaResult,
  mediaParam,
  mediaResult,
  openMedia,
  S3MediaStore,
  saveUpload,
  saveUploadResult,
  uploadMedia,
} from "./runtime/media/api.js";
export type { MediaReadOptions, MediaStore, MediaUploadResult } from "./runtime/media/types.js";
export type { HealthReport } from "./runtime/membership/health-check.js";
export { getCurrentPropagatedHeaders, mesh } from "./runtime/mesh.js";
export type { InboundCall, Middleware, OutboundCall, OutboundMiddleware } from "./runtime/middleware.js";
export type {
  Capabilities,
  Dependency,
  LiveDependency,
  PromptDefinition,
  PromptMessage,
  ResourceDefinition,
  ToolDefinition,
} from "./runtime/offerings/definitions.js";
export type { AppOptions, MeshApp } from "./runtime/web/app.js";
export { type MeshExpress, type MeshExpressOptions, meshExpress } from "./runtime/web/mesh-express.js";
export type { RouteOptions } from "./runtime/web/route.js";
