import type { JudgedCandidate, NeedExplanation } from "../protocol/explanation.js";
import type { JsonObject } from "../protocol/json.js";
import { STAGES } from "../protocol/selection.js";
import type { Selector } from "../protocol/selector.js";
import { excludedTags } from "../protocol/tags.js";

// What `audit --json` prints. The keys and the names of reasons are those that MCP Mesh's test suites read.

const idOf = ({ agent_id, function_name }: JudgedCandidate): string => `${agent_id}:${function_name}`;

export function auditJson(agentId: string, needs: readonly NeedExplanation[]): JsonObject {
  const timestamp = new Date().toISOString();
  const events = needs.map((need) => ({
    event_type: need.resolved ? "dependency_resolved" : "dependency_unresolved",
    agent_id: need.agent_id,
    function_name: need.function_name,
    timestamp,
    trace: traceOf(need),
  }));
  return { agent_id: agentId, count: events.length, events };
}

function traceOf(need: NeedExplanation): JsonObject {
  const { agent_id, index, kind, required, selector, candidates, omitted, nearest } = need;
  const { version, ...spec } = selector;
  const chosen = candidates.find(({ verdict }) => verdict === "chosen");
  let kept = candidates;
  const stages = STAGES.map((stage) => {
    const evicted = kept.filter((candidate) => candidate.stage === stage);
    kept = kept.filter((candidate) => candidate.stage !== stage);
    return {
      stage: stage === "capability" ? "capability_match" : stage,
      kept: kept.map(idOf),
      evicted: evicted.map((each) => ({
        id: idOf(each),
        reason: reasonName(each, selector),
        details: { message: each.reason },
      })),
    };
  });
  return {
    consumer: agent_id,
    kind,
    dep_index: index,
    spec: { ...spec, version_constraint: version, required },
    stages: [...stages, { stage: "tiebreaker", kept: kept.map(idOf), evicted: [], chosen: chosen && idOf(chosen) }],
    chosen: chosen
      ? { agent_id: chosen.agent_id, endpoint: chosen.endpoint, function_name: chosen.function_name }
      : null,
    candidates,
    omitted,
    nearest,
  };
}

function reasonName({ stage, tags, healthy }: JudgedCandidate, selector: Selector): string {
  switch (stage) {
    case "namespace":
      return "WrongNamespace";
    case "entity":
      return "WrongEntity";
    case "tags":
      return excludedTags(selector.tags ?? []).some((tag) => tags.includes(tag)) ? "ExtraTagDisallowed" : "MissingTag";
    case "version":
      return "VersionConstraintFailed";
    default:
      return healthy ? "Unavailable" : "Unhealthy";
  }
}
