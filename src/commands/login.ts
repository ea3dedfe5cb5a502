import { rmSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Args, Flags, type Interfaces } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { durationFlag } from "../cli/flags.js";
import { findServer } from "../cli/login-target.js";
import { loginsView, summaryOf } from "../cli/login-views.js";
import { HttpClient } from "../net/client.js";
import { pooledConnector } from "../net/pooled.js";
import { checkClient, type LoginRequest, logIn } from "../oauth/login.js";
import { type OAuthOptions, readOptions } from "../oauth/options.js";
import { type KnownServer, LoginStore } from "../oauth/store.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { openBrowser } from "../system/browser.js";

type LoginFlags = Interfaces.InferredFlags<typeof Login.flags>;

const DEFAULT_TIMEOUT_MS = 5 * 60_000;

export default class Login extends MeshCommand {
  static override summary = "Log in to an MCP server that uses OAuth, or list the logins.";
  static override description = "A server that is running in the mesh uses the new login from its next request on.";
  static override examples = [
    "meshctl login crm",
    "meshctl login crm --file .mcp.json",
    "meshctl login https://mcp.example.com/mcp --no-browser",
    "meshctl login --list",
  ];
  static override args = {
    server: Args.string({
      description: "The name of a server that has asked for a login or is in --file, or a URL.",
      ignoreStdin: true,
    }),
  };
  static override flags = {
    file: Flags.string({ summary: "The stack file or client's configuration that lists it.", helpValue: "FILE" }),
    scope: Flags.string({
      summary: "The scopes to ask for, with spaces between. Default: what the server asks for.",
      helpValue: "SCOPES",
    }),
    "client-id": Flags.string({
      summary: "A client that you have registered. Default: one is registered now.",
      helpValue: "ID",
    }),
    "client-secret-env": Flags.string({
      summary: "The variable that holds the client's secret.",
      helpValue: "NAME",
      dependsOn: ["client-id"],
    }),
    "callback-port": Flags.integer({
      summary: "Redirect to http://localhost:PORT/callback. Default: a free port of 127.0.0.1.",
      helpValue: "PORT",
      min: 1,
      max: 65_535,
    }),
    "no-browser": Flags.boolean({ summary: "Only print the address of the login page." }),
    timeout: durationFlag({ summary: "How long to wait for the approval. Default: 5m." }),
    list: Flags.boolean({ summary: "List the logins." }),
    json: Flags.boolean({ summary: "Print the list as JSON.", dependsOn: ["list"] }),
  };

  readonly #cleanUps: (() => void)[] = [];

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Login);
    const { env } = process;
    const store = new LoginStore(env);
    if (Boolean(flags.list) === Boolean(args.server)) {
      this.error("Usage: meshctl login NAME, meshctl login URL or meshctl login --list");
    }
    if (!args.server) {
      return this.#list(store, flags);
    }

    const known = findServer(args.server, flags.file, store, env);
    const { name, server } = known;
    const options = optionsOf(known, flags);
    const http = new HttpClient({ env, connector: pooledConnector });
    this.#cleanUps.push(() => http.close());
    if (options.grant === "client_credentials") {
      await checkClient(server, options, http);
      return this.note(`${name} accepts its client credentials, so it needs no login.`);
    }

    const timeoutMs = flags.timeout ?? DEFAULT_TIMEOUT_MS;
    const prompt = this.#prompter(known, store, flags);
    const login = await logIn({ ...known, options, env, http, timeoutMs, prompt });
    if (flags.file) {
      store.rememberServer(known);
    }
    const { url, scope, expires_at, renewable } = summaryOf(login);
    this.note(`Logged in to ${name} at ${url}${scope ? ` with the scope ${scope}` : ""}.`);
    if (expires_at && !renewable) {
      this.note(`Warning: the login came with no refresh token, so it ends at ${expires_at}.`);
    }
  }

  protected override async finally(): Promise<void> {
    for (const cleanUp of this.#cleanUps) {
      cleanUp();
    }
    await super.finally();
  }

  #list(store: LoginStore, { json }: LoginFlags): void {
    const { logins, problems } = store.list();
    for (const problem of problems) {
      this.note(`Warning: ${messageOf(problem)}`);
    }
    const summaries = logins.map(summaryOf);
    if (json) {
      this.printJson({ logins: summaries });
    } else {
      this.print(loginsView(summaries));
    }
  }

  #prompter({ name, server }: KnownServer, store: LoginStore, flags: LoginFlags): LoginRequest["prompt"] {
    return (url, paste) => {
      this.note(`To log in to ${name} at ${new URL(server.url).origin}, open this address:\n`);
      this.print(url.href);
      this.note("\nA browser on another machine ends at a page that does not load. Paste that page's address here.");
      if (process.stdin.isTTY && process.stderr.isTTY && !flags["no-browser"]) {
        const page = join(store.folder, `login-${process.pid}.html`);
        openBrowser(url, page, process.env);
        this.#cleanUps.push(() => rmSync(page, { force: true }));
      }

      // A terminal's own line editing cuts a long line short, and a code can be several kilobytes.
      const lines = createInterface({ input: process.stdin, output: process.stdin.isTTY ? process.stderr : undefined });
      lines.on("SIGINT", () => {
        void this.finally().then(() => process.kill(process.pid, "SIGINT"));
      });
      lines.on("line", (line) => {
        if (line.trim() && !paste(line)) {
          this.note("That is not the address of this login. Paste all of it, with its `code` and `state`.");
        }
      });
      this.#cleanUps.push(() => {
        lines.close();
        process.stdin.destroy();
      });
    };
  }
}

/** The flags win over the environment, which wins over the server's file. */
function optionsOf({ name, server }: KnownServer, flags: LoginFlags): OAuthOptions {
  if (Object.keys(server.headers).some((header) => header.toLowerCase() === "authorization")) {
    throw new MeshError(`${name} has an Authorization header of its own, so a login would not be used.`, {
      code: "INVALID_CONFIG",
      hint: "Remove it from the server's `headers`.",
    });
  }
  const configured = readOptions(name, server.oauth, process.env);
  const options = {
    ...configured,
    scope: flags.scope?.trim() || configured.scope,
    callbackPort: flags["callback-port"] ?? configured.callbackPort,
  };
  const clientId = flags["client-id"];
  if (!clientId) {
    return options;
  }
  const variable = flags["client-secret-env"];
  const clientSecret = variable && process.env[variable]?.trim();
  if (variable !== undefined && !clientSecret) {
    // The value is not repeated, in case it is the secret itself.
    throw new MeshError("The variable that --client-secret-env names is unset or empty.", { code: "USAGE" });
  }
  const knownSecret = clientId === configured.clientId ? configured.clientSecret : undefined;
  return { ...options, clientId, clientSecret: clientSecret ?? knownSecret };
}
