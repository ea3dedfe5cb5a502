/** What each copy of the package signal-exit shares with the others: how many of them are listening. */
type Shared = { count?: number } | undefined;

/**
 * Whether the program has a listener for a signal besides the one that asks, and so will end the process itself.
 * Libraries such as execa listen through signal-exit, which ends the process only if nobody else listens.
 */
export function hasOtherHandler(signal: string): boolean {
  const version3: Shared = Reflect.get(process, "__signal_exit_emitter__");
  const version4: Shared = Reflect.get(globalThis, Symbol.for("signal-exit emitter"));
  return process.listenerCount(signal) - (version3?.count ?? 0) - (version4?.count ?? 0) > 1;
}
