import type { Login } from "../oauth/store.js";
import { hasPassed } from "../oauth/token.js";
import { withoutQuery } from "../protocol/addresses.js";
import { table } from "./table.js";

/** What may be shown of a login. */
export interface LoginSummary {
  name: string;
  url: string;
  issuer: string;
  scope: string | null;
  /** `expired` if only a new login helps. */
  status: "active" | "expired";
  /** Of the present access token. */
  expires_at: string | null;
  renewable: boolean;
}

export function summaryOf({ name, url, authority, token, refreshToken, ended }: Login): LoginSummary {
  const renewable = refreshToken !== undefined;
  const expired = ended !== undefined || (!renewable && hasPassed(token.expiresAt));
  return {
    name,
    url: withoutQuery(new URL(url)),
    issuer: authority.issuer,
    scope: token.scope || null,
    status: expired ? "expired" : "active",
    expires_at: token.expiresAt === undefined ? null : new Date(token.expiresAt).toJSON(),
    renewable,
  };
}

export function loginsView(logins: LoginSummary[]): string {
  if (logins.length === 0) {
    return "There are no logins.";
  }
  const rows = logins.map((login) => [login.name, login.url, statusOf(login), login.scope ?? "-"]);
  return table(["NAME", "URL", "STATUS", "SCOPE"], rows);
}

function statusOf({ status, renewable, expires_at }: LoginSummary): string {
  return status === "active" && !renewable && expires_at ? `active until ${expires_at}` : status;
}
