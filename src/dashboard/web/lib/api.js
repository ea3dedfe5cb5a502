/** Moves the token from the address to storage, which is private to this host and port. */
export function adoptToken() {
  const [, token, view = ""] = /^#token=(\w+)(?:&view=(\w+))?$/.exec(location.hash) ?? [];
  if (!token) {
    return;
  }
  localStorage.setItem("token", token);
  history.replaceState(null, "", `#/${view}`);
}

/** Asks the dashboard's server; with a `body`, by POST unless told otherwise. An error has the answer's `status` and `hint`. */
export async function api(path, query = {}, body = undefined, method = body === undefined ? "GET" : "POST") {
  const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, {
    method,
    headers: { authorization: `Bearer ${localStorage.getItem("token")}` },
    body,
  }).catch((cause) => {
    throw new Error("The dashboard's server does not answer.", { cause });
  });
  const answer = await response.json();
  if (response.ok) {
    return answer;
  }
  throw Object.assign(new Error(answer.error), { status: response.status, hint: answer.hint });
}

/**
 * Returns a function to be called at every update, which keeps `show` supplied with `{ data }` or `{ error }`. It
 * does not repeat a question that is still under way, and drops the answer to one that is no longer the latest.
 */
export function loader(show) {
  let pending;
  return async (path, query) => {
    const key = JSON.stringify([path, query]);
    if (pending?.key === key) {
      return;
    }
    const request = { key };
    pending = request;
    const outcome = await api(path, query).then(
      (data) => ({ data }),
      ({ message, hint }) => ({ error: { message, hint } }),
    );
    if (pending !== request) {
      return;
    }
    pending = undefined;
    show(outcome);
  };
}
