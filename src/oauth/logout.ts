import type { HttpClient } from "../net/client.js";
import { messageOf } from "../protocol/errors.js";
import { oauthFetch } from "./fetch.js";
import { revoke } from "./grants.js";
import type { LoginStore } from "./store.js";

export interface Logout {
  /** Why its tokens may still be good, if the authorization server has not revoked them. */
  notRevoked?: string;
}

/** Forgets a server's login, and then asks for it to be revoked. Undefined if there was none. */
export async function logOut(store: LoginStore, url: string, http: HttpClient): Promise<Logout | undefined> {
  const file = store.loginFile(url);
  if (!file.exists()) {
    return undefined;
  }
  // Without the lock, a refresh that is under way would write the login back.
  const login = await file.locked(() => {
    const last = file.peek();
    file.remove();
    return last;
  });
  if (!login) {
    return { notRevoked: "Its file could not be read." };
  }
  try {
    const revoked = await revoke(login, oauthFetch(http, new URL(url)));
    return revoked ? {} : { notRevoked: `${login.authority.issuer} offers no revocation.` };
  } catch (error) {
    return { notRevoked: messageOf(error) };
  }
}
