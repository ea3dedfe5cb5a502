import { h } from "../../lib/dom.js";
import { clock } from "../../lib/format.js";
import { dot } from "../../lib/parts.js";

const TELLINGS = {
  register: () => ["good", "joined"],
  update: () => ["accent", "changed"],
  unregister: () => ["plain", "left"],
  unhealthy: ({ reason }) => ["bad", `was lost: ${reason}`],
  expire: () => ["plain", "was forgotten"],
  rotate: () => ["accent", "was told to renew its certificate"],
  dependency_resolved: ({ capability, chosen }) => ["accent", `gets ${capability} from ${chosen.agent_id}`],
  dependency_unresolved: ({ capability }) => ["warn", `has no provider of ${capability}`],
};

export function activity(events) {
  const entries = events.map(({ event_type, agent_name, timestamp, data }) => {
    const [tone, text] = TELLINGS[event_type]?.(data) ?? ["plain", event_type];
    const sentence = h("span", {}, h("strong", {}, agent_name), ` ${text}`);
    return h("li", {}, dot(tone), sentence, h("time", { datetime: timestamp }, clock(timestamp)));
  });
  const advice = entries.length > 0 ? "Select an agent to see why it is wired as it is." : "Nothing has happened yet.";
  return [
    h("header", { class: "panel-head" }, h("h2", {}, "Activity")),
    h("p", { class: "description" }, advice),
    h("ol", { class: "activity" }, entries),
  ];
}
