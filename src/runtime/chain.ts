/** Does the work for a call, and gives its value or a promise of it. */
export type Handler<Call> = (call: Call) => unknown;

/**
 * One link of a chain. It is given the rest of the chain once, not for each call, so a step that has nothing to do
 * can return `next` and cost nothing.
 */
export type Step<Call, Scope> = (next: Handler<Call>, scope: Scope) => Handler<Call>;

/** Makes one handler of the steps. The first step sees a call first, and its outcome last. */
export function compose<Call, Scope>(
  steps: readonly Step<Call, Scope>[],
  scope: Scope,
  last: Handler<Call>,
): Handler<Call> {
  return steps.reduceRight((next, step) => step(next, scope), last);
}

/** Uses a value at once, or when it is there if it is a promise. Most steps never wait, and so make no promise. */
export function andThen<Value>(value: Value | PromiseLike<Value>, use: (value: Value) => unknown): unknown {
  return isThenable(value) ? Promise.resolve(value).then(use) : use(value);
}

function isThenable<Value>(value: Value | PromiseLike<Value>): value is PromiseLike<Value> {
  return typeof (value as Partial<PromiseLike<Value>> | null | undefined)?.then === "function";
}
