// What a server tells its clients by itself, outside any call.
import type { Notification } from "../../../protocol/json-rpc.js";
import type { Catalog } from "../../offerings/catalog.js";
import { Offering } from "../../offerings/offering.js";

export const LISTS = ["tools", "resources", "prompts"] as const;

type List = (typeof LISTS)[number];

/** Calls the listener for each change to a list of the catalog, and for all that the server behind a relay announces. */
export function onNews(catalog: Catalog, listener: (notification: Notification) => void): void {
  catalog.onChange((changed) => {
    if (changed instanceof Offering && changed.kind !== "route") {
      listener({ method: `notifications/${changed.kind}s/list_changed` });
    }
  });
  catalog.relayed?.onNotification(listener);
}

export function changedList({ method }: Notification): List | undefined {
  return LISTS.find((list) => method === `notifications/${list}/list_changed`);
}
