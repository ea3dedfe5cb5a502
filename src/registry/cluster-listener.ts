import { messageOf } from "../protocol/errors.js";
import type { RegistryParts } from "./parts.js";
import type { ClusterListener } from "./stores/store.js";

/** Applies to this registry what its other replicas have done. */
export function clusterListenerOf({ directory, tracing, security, log }: RegistryParts): ClusterListener {
  return {
    onRecord: (record) => directory.adopt(record),
    onPurged: (id) => directory.adoptPurge(id),
    onMissing: (id) => directory.restoreMissing(id),
    onResync() {
      directory.sweep(true);
      return directory.members.keys();
    },
    onHeartbeat(id) {
      const member = directory.members.get(id);
      if (member) {
        directory.noteHeartbeat(member);
      }
    },
    onSpans(spans) {
      const now = performance.now();
      for (const span of spans) {
        tracing.store.add(span, now, false);
      }
    },
    onTrust: () => security?.reload(),
    onRotation: (entity) => void security?.rotate(entity).catch((error) => log.warn(messageOf(error))),
  };
}
