import type { Connector } from "./connections.js";

let loaded: Connector | undefined;

async function loadPools(): Promise<Connector> {
  loaded ??= (await import("./pooled.js")).pooledConnector;
  return loaded;
}

/** undici's pools, for a process that may never need them. undici and its compiled parser take up to 15 MB. */
export const deferredPools: Connector = (...target) => {
  if (loaded) {
    return loaded(...target);
  }
  const loading = loadPools().then((connector) => connector(...target));
  return {
    dispatch: (request, exchange) =>
      loading
        .then((pool) => pool.dispatch(request, exchange))
        .catch((error) => exchange.onResponseError(undefined, error)),
    close: async () => (await loading).close(),
    destroy: async () => (await loading).destroy(),
  };
};
