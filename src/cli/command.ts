import { Command, Flags } from "@oclif/core";
import { HttpClient } from "../net/client.js";
import { RegistryClient } from "../net/registry-client.js";
import { printable, printableJson } from "../system/terminal.js";
import { type RegistryFlags, readSettings, type Settings } from "./settings.js";

/** Data goes to stdout with `print`; everything else to stderr with `note`. */
export abstract class MeshCommand extends Command {
  static override baseFlags = {
    debug: Flags.boolean({ summary: "Log in detail, and show where an error came from." }),
  };

  #http: HttpClient | undefined;

  protected settings(flags: RegistryFlags): Settings {
    return readSettings(flags, process.env);
  }

  protected connect(
    { env, registryUrl }: Settings,
    options: { insecure?: boolean; timeout?: number } = {},
  ): RegistryClient {
    this.#http = new HttpClient({ env, insecure: options.insecure });
    return new RegistryClient(this.#http, registryUrl, options.timeout);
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
    this.#http?.close();
  }
}
