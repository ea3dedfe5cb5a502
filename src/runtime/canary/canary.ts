import { isUnknownRoute } from "../../net/registry-client.js";
import { applyChange, CANARY_PATH, type Canary, type CanaryChange } from "../../protocol/canary.js";
import { MeshError } from "../../protocol/errors.js";
import { canaryChange } from "../../protocol/schemas/canary.js";
import type { Contribution, Host } from "../host.js";
import { ErrorWindow, type Totals } from "./error-window.js";

const CHECK_MS = 100;

/** Registers an agent as a canary, takes changes to its share, and withdraws it if too many of its calls fail. */
export function runAsCanary(host: Host, initial: Canary): void {
  let canary: Canary | undefined = initial;
  let isRegistryChecked = false;

  const register: Contribution = async (registration) => {
    if (!isRegistryChecked) {
      await checkRegistry(host);
      isRegistryChecked = true;
    }
    registration.canary = canary;
  };

  const change = (wanted: CanaryChange): void => {
    canary &&= applyChange(canary, wanted);
    host.contribute(register);
    if (!canary) {
      host.log.info("The canary was promoted");
    } else if (canary.aborted) {
      host.log.warn(`The canary takes no more calls: ${canary.aborted}`);
    } else {
      host.log.info(`The canary takes ${canary.percent}% of the calls`);
    }
  };

  const recent = new ErrorWindow();
  const timer = setInterval(() => {
    if (!canary || canary.aborted) {
      return clearInterval(timer);
    }
    recent.add(totalsOf(host));
    const aborted = recent.excess(canary.max_error_percent ?? 100);
    if (aborted) {
      change({ aborted });
    }
  }, CHECK_MS).unref();

  host.contribute(register);
  host.obey(CANARY_PATH, (body) => change(canaryChange.parse(body)));
  host.onStop(() => clearInterval(timer));
}

/** A registry that knows no canaries would take this one for an ordinary replica, and might send it every call. */
async function checkRegistry({ registry, config }: Host): Promise<void> {
  const response = await registry.send("GET", `/canaries?name=${config.name}`);
  if (isUnknownRoute(response)) {
    throw new MeshError(`${config.name} is a canary, but the registry at ${registry.url} does not support canaries.`, {
      code: "INVALID_CONFIG",
      hint: "Run the registry of this version of meshctl.",
    });
  }
  registry.read(response);
}

function totalsOf({ offerings }: Host): Totals {
  const totals = { calls: 0, errors: 0 };
  for (const { meter } of offerings) {
    totals.calls += meter.latency.count;
    totals.errors += meter.errors;
  }
  return totals;
}
