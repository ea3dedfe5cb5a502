import { Command, Flags } from "@oclif/core";
import { connectRegistry } from "../client/connect.js";
import type { HttpClient } from "../net/client.js";
import type { RegistryClient } from "../net/registry-client.js";
import { printable, printableJson } from "../system/terminal.js";
import { type RegistryFlags, readSettings, type Settings } from "./settings.js";

/** Data goes to stdout with `print`; everything else to stderr with `note`. */
export abstract class MeshCommand extends Command {
  static override baseFlags = {
    debug: Flags.boolean({ summary: "Log in detail, and show where an error came from." }),
  };

  readonly #clients: HttpClient[] = [];

  protected settings(flags: RegistryFlags): Settings {
    return readSettings(flags, process.env);
  }

  protected async connect(
    { env, registryUrls }: Settings,
    options?: { insecure?: boolean; timeout?: number },
  ): Promise<RegistryClient> {
    const registry = await connectRegistry(registryUrls, env, options);
    this.#clients.push(registry.http);
    return registry;
  }

  /** The caller makes outside text printable, because this one may hold colour. */
  protected print(text: string): void {
    process.stdout.write(`${text}\n`);
  }

  protected printJson(value: unknown): void {
    this.print(printableJson(value, 2));
  }

  protected note(text: string): void {
    process.stderr.write(`${printable(text)}\n`);
  }

  protected override async finally(): Promise<void> {
    for (const http of this.#clients) {
      http.close();
    }
  }
}
