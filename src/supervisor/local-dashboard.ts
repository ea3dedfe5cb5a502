import { join } from "node:path";
import { execa } from "execa";
import { portOf } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { replaceFile } from "../system/files.js";
import type { Home } from "../system/home.js";
import { withLock } from "../system/locks.js";
import { endGroup, STOP_SIGNALS } from "../system/processes.js";
import { sleep, within } from "../system/waiting.js";
import { launchInBackground } from "./background.js";
import { DASHBOARD_NAME, findKey, isLive, type RunRecord, readRecord, removeRecord, writeRecord } from "./records.js";

const DEFAULT_PORT = 3080;
const GRACE_MS = 2000;
const CHECK_MS = 250;
/** An opener that fails does so at once. One that is the browser itself never returns. */
const OPENER_MS = 1500;

/** The mesh that a dashboard shows. `env` names the same registry and holds its TLS settings. */
export interface DashboardTarget {
  home: Home;
  registryUrl: string;
  env: Env;
}

/** A mesh's dashboard, in a process of its own. */
export class LocalDashboard {
  private constructor(
    readonly home: Home,
    readonly record: RunRecord,
    /** It holds the token, so it is a secret. */
    readonly url: string,
    /** False if it was running already. */
    readonly launched: boolean,
  ) {}

  /** Finds the mesh's dashboard, or launches one. */
  static ensure({ home, registryUrl, env }: DashboardTarget, port: number | undefined): Promise<LocalDashboard> {
    return withLock(join(home.pids, DASHBOARD_NAME), async () => {
      const { key, existing } = findKey(home, DASHBOARD_NAME, registryUrl);
      if (existing?.dashboardUrl && isLive(existing)) {
        const running = new LocalDashboard(home, existing, existing.dashboardUrl, false);
        const heldPort = portOf(new URL(running.url));
        // One from before TLS was turned on or off can no longer reach the registry.
        if (new URL(existing.registryUrl).protocol !== new URL(registryUrl).protocol) {
          await running.#end();
        } else if (!port || port === heldPort) {
          return running;
        } else {
          throw new MeshError(`This mesh's dashboard already runs, on port ${heldPort}.`, {
            code: "ALREADY_RUNNING",
            hint: "Leave out --ui-port, or use `meshctl stop --ui` first.",
          });
        }
      }
      const input = { env, key, port: port ?? DEFAULT_PORT };
      const { ready: url, process } = await launchInBackground<string>("__dashboard", input);
      const record: RunRecord = {
        key,
        name: DASHBOARD_NAME,
        registryUrl,
        processes: [process],
        state: "running",
        dashboardUrl: url,
      };
      writeRecord(home, record);
      return new LocalDashboard(home, record, url, true);
    });
  }

  /** Ends it, if this command was the one to launch it. */
  async release(): Promise<void> {
    if (this.launched) {
      await withLock(join(this.home.pids, DASHBOARD_NAME), () => this.#end());
    }
  }

  /** Resolves when it has ended, or when a signal asks this process to. */
  async attend(): Promise<void> {
    const asked = new AbortController();
    for (const signal of STOP_SIGNALS) {
      process.on(signal, () => asked.abort());
    }
    while (!asked.signal.aborted && isLive(this.record)) {
      await sleep(CHECK_MS, asked.signal);
    }
  }

  /**
   * Resolves to whether a browser was started. A command line is public, so the browser is given a private file that
   * leads on to the URL.
   */
  async open(env: Env): Promise<boolean> {
    const page = join(this.home.pids, `${this.record.key}.html`);
    replaceFile(page, `<!doctype html><meta http-equiv="refresh" content="0;url=${this.url}">\n`);
    const opener = env.BROWSER || (process.platform === "darwin" ? "open" : "xdg-open");
    const child = execa(opener, [page], { detached: true, stdio: "ignore", reject: false });
    child.unref();
    return !(await within(OPENER_MS, child))?.failed;
  }

  async #end(): Promise<void> {
    const { key, processes } = this.record;
    for (const leader of processes) {
      await endGroup(leader, GRACE_MS);
    }
    // After `stop --ui`, the record may be that of a successor.
    if (readRecord(this.home, key)?.dashboardUrl === this.url) {
      removeRecord(this.home, key);
    }
  }
}
