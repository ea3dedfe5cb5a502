import { compileTags, expandTags, type TagList } from "./tags.js";
import { type Constraint, parseConstraint, parseVersion, type Version } from "./versions.js";

/** What a consumer asks for. A new field also needs its rule in `RULES`, which the compiler insists on. */
export interface Selector {
  /** The capability to look for. Default: any. */
  capability?: string;
  /** `"tag"` is required, `"+tag"` preferred and `"-tag"` excluded. A nested list needs one member. Default: any. */
  tags?: TagList;
  /** A constraint such as `">=2.0.0,<3.0.0"`. Default: any version. */
  version?: string;
  /** Where to look, or `"*"` for all namespaces. Default: the consumer's own. */
  namespace?: string;
  /**
   * Only providers whose certificate this entity's CA has verified, or `"*"` to let any partner compete with our own.
   * Default: our own providers, and a partner's if we offer no such capability.
   */
  entity?: string;
}

/** One tool of one agent, as selection sees it. */
export interface Candidate {
  agentId: string;
  namespace: string;
  entity?: string | undefined;
  capability: string;
  tags: readonly string[];
  version: string;
  /** Epoch milliseconds of the agent's first registration. */
  registeredAt: number;
  /** A canary ranks after every stable provider. Callers send it its share by themselves. */
  isCanary?: boolean;
  /** Why it cannot be called now, if it cannot. */
  unavailable?: string | undefined;
}

/** A candidate that a selector accepts, and what it is ranked by. */
export interface Match<C extends Candidate = Candidate> {
  candidate: C;
  score: number;
  /** For each nested tag list, the position of the first member present. */
  preference: number[];
  version: Version | null;
  /** It ranks after every match that is not demoted, whatever its score. */
  demoted?: boolean;
}

/** Gives the reason to drop a candidate, or else notes in `match` what it is ranked by. */
type Test = (candidate: Candidate, match: Match) => string | undefined;

/** Everything that one field of a selector means. */
interface Rule {
  /** The field's value in a form that is equal whenever two selectors ask for the same. */
  normalise(selector: Selector, consumerNamespace: string): unknown;
  compile(selector: Selector, consumerNamespace: string): Test;
}

/** In the order in which they are applied. */
const RULES: Record<keyof Selector, Rule> = {
  capability: {
    normalise: ({ capability }) => capability,
    compile({ capability }) {
      return (candidate) => {
        const fits = capability === undefined || candidate.capability === capability;
        return fits ? undefined : `offers "${candidate.capability}"`;
      };
    },
  },
  namespace: {
    normalise: ({ namespace }, consumerNamespace) => namespace || consumerNamespace,
    compile({ namespace }, consumerNamespace) {
      const wanted = namespace || consumerNamespace;
      return (candidate) => {
        const fits = wanted === "*" || candidate.namespace === wanted;
        return fits ? undefined : `is in the namespace "${candidate.namespace}"`;
      };
    },
  },
  entity: {
    normalise: ({ entity }) => entity || "",
    compile({ entity }) {
      return (candidate) => {
        if (!entity || entity === "*" || candidate.entity === entity) {
          return undefined;
        }
        return candidate.entity ? `is of the entity "${candidate.entity}"` : "has no certificate";
      };
    },
  },
  tags: {
    normalise: ({ tags }) => tags ?? [],
    compile({ tags }) {
      const judge = compileTags(tags ?? []);
      return (candidate, match) => {
        const verdict = judge(candidate.tags);
        if ("reason" in verdict) {
          return verdict.reason;
        }
        match.score = verdict.score;
        match.preference = verdict.preference;
        return undefined;
      };
    },
  },
  version: {
    normalise: ({ version }) => version || "",
    compile({ version }) {
      const wanted = version?.trim();
      const allows = wanted ? lenientConstraint(wanted) : undefined;
      return (candidate, match) => {
        match.version = versionOf(candidate);
        const fits = !allows || candidate.version === wanted || (match.version !== null && allows(match.version));
        return fits ? undefined : `has version ${candidate.version}, not ${wanted}`;
      };
    },
  },
};

export const SELECTOR_FIELDS = Object.keys(RULES) as (keyof Selector)[];

/** The selector within something that has other options too, such as a dependency. */
export function pickSelector(source: Selector): Selector {
  return Object.fromEntries(SELECTOR_FIELDS.map((field) => [field, source[field]]));
}

/** A selector as a registration has it. MCP Mesh's registry does not know the shorthands for tags. */
export function selectorOnWire(source: Selector): Omit<Selector, "tags"> & { tags?: string[] } {
  return { ...pickSelector(source), tags: source.tags && (expandTags(source.tags) as string[]) };
}

/** Equal for selectors that must get the same answer. */
export function selectorKey(selector: Selector, consumerNamespace: string): string {
  return JSON.stringify(SELECTOR_FIELDS.map((field) => RULES[field].normalise(selector, consumerNamespace)));
}

/** The tests that a candidate must pass, in order, each under the name of its field. */
export function compileStages(selector: Selector, consumerNamespace: string): { stage: keyof Selector; test: Test }[] {
  return SELECTOR_FIELDS.map((stage) => ({ stage, test: RULES[stage].compile(selector, consumerNamespace) }));
}

/** Every selector of a capability judges the same candidates, and parsing costs more than all the other tests. */
const parsedVersions = new WeakMap<Candidate, Version | null>();

function versionOf(candidate: Candidate): Version | null {
  let version = parsedVersions.get(candidate);
  if (version === undefined) {
    version = parseVersion(candidate.version);
    parsedVersions.set(candidate, version);
  }
  return version;
}

/** Our agents check constraints at start-up. MCP Mesh's may send any text, which then matches only itself. */
function lenientConstraint(text: string): Constraint {
  try {
    return parseConstraint(text);
  } catch {
    return () => false;
  }
}
