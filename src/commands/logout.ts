import { Args, Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { findLoggedIn } from "../cli/login-target.js";
import { HttpClient } from "../net/client.js";
import { pooledConnector } from "../net/pooled.js";
import { logOut } from "../oauth/logout.js";
import { LoginStore } from "../oauth/store.js";
import { MeshError } from "../protocol/errors.js";

export default class Logout extends MeshCommand {
  static override summary = "Forget the login to an MCP server, and have its tokens revoked.";
  static override examples = ["meshctl logout crm", "meshctl logout --all"];
  static override args = {
    server: Args.string({ description: "The server's name or URL.", ignoreStdin: true }),
  };
  static override flags = {
    file: Flags.string({ summary: "The stack file or client's configuration that lists it.", helpValue: "FILE" }),
    all: Flags.boolean({ summary: "Forget every login, and the servers that asked for one.", exclusive: ["file"] }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Logout);
    if (Boolean(flags.all) === Boolean(args.server)) {
      this.error("Usage: meshctl logout NAME, meshctl logout URL or meshctl logout --all");
    }
    const store = new LoginStore(process.env);
    if (args.server) {
      const { name, server } = findLoggedIn(args.server, flags.file, store, process.env);
      if (!(await this.#logOut(store, name, server.url))) {
        throw new MeshError(`There is no login to ${name}.`, {
          code: "NOT_FOUND",
          hint: "`meshctl login --list` shows the logins.",
        });
      }
      return;
    }

    const { logins } = store.list();
    for (const { name, url } of logins) {
      await this.#logOut(store, name, url);
    }
    store.clear();
    this.note("No logins are left.");
  }

  /** False if there was no login. */
  async #logOut(store: LoginStore, name: string, url: string): Promise<boolean> {
    const http = new HttpClient({ env: process.env, connector: pooledConnector });
    const outcome = await logOut(store, url, http).finally(() => http.close());
    if (outcome) {
      this.note(`Logged out of ${name}.`);
    }
    if (outcome?.notRevoked) {
      this.note(`Warning: its tokens are deleted here, but not revoked. ${outcome.notRevoked}`);
    }
    return outcome !== undefined;
  }
}
