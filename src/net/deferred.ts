import type { Transport } from "./transport.js";

let loaded: Transport | undefined;

export async function loadPools(): Promise<Transport> {
  loaded ??= (await import("./pooled.js")).pooledTransport;
  return loaded;
}

/** undici's pools, for a process that may never need them. undici and its compiled parser take up to 15 MB. */
export const deferredPools: Transport = (...target) => {
  if (loaded) return loaded(...target);
  const loading = loadPools().then((transport) => transport(...target));
  return {
    dispatch: (request, exchange) =>
      loading
        .then((pool) => pool.dispatch(request, exchange))
        .catch((error) => exchange.onResponseError(undefined, error)),
    close: async () => (await loading).close(),
    destroy: async () => (await loading).destroy(),
  };
};
