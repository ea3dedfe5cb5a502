import type { Client } from "pg";
import type { Settings } from "../../../connection-string.js";
import { choice, invalidSetting } from "./settings.js";

const METHODS = ["none", "password", "md5", "scram-sha-256", "gss", "sspi", "oauth"];

/** Holds a server to `require_auth` and `channel_binding`, which keep an impostor from being sent the password. */
export class AuthenticationPolicy {
  readonly channelBinding: "disable" | "prefer" | "require";
  readonly #allowed: string[];

  constructor(settings: Settings) {
    this.channelBinding = choice(settings, "channel_binding", ["disable", "prefer", "require"]) ?? "prefer";
    const listed = settings.require_auth?.split(",") ?? [];
    const excludes = listed.every((method) => method.startsWith("!"));
    const named = excludes ? listed.map((method) => method.slice(1)) : listed;
    if (!named.every((method) => METHODS.includes(method))) {
      throw invalidSetting(`require_auth must list some of ${METHODS.join(", ")}, either all with a ! or all without`);
    }
    this.#allowed = excludes ? METHODS.filter((method) => !named.includes(method)) : named;
  }

  /**
   * Follows a client that has yet to connect. The function that it gives throws if the server's method is not allowed.
   * Call it before the password is sent, and again once the client is `connected`.
   */
  watch({ connection }: Client, usesTls: boolean): (connected: boolean) => void {
    let method = "none";
    let isBound = false;
    let hasProvedItself = false;
    connection.on("authenticationCleartextPassword", () => {
      method = "password";
    });
    connection.on("authenticationMD5Password", () => {
      method = "md5";
    });
    connection.on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
      method = "scram-sha-256";
      isBound = usesTls && mechanisms.includes("SCRAM-SHA-256-PLUS");
    });
    connection.on("authenticationSASLFinal", () => {
      hasProvedItself = true;
    });

    return (connected) => {
      const isScram = method === "scram-sha-256";
      if (!this.#allowed.includes(method)) {
        throw new Error(`the server's authentication method is "${method}", which require_auth does not allow`);
      }
      if (this.channelBinding === "require" && !(isScram && isBound)) {
        throw new Error("channel_binding is required, and the server does not offer it");
      }
      if (connected && isScram && !hasProvedItself) {
        throw new Error("the server did not finish SCRAM authentication");
      }
    };
  }
}
