import { readdirSync, readFileSync } from "node:fs";

/** A process, told from a later holder of its pid by its start time. Linux only. */
export class Process {
  constructor(name, pid) {
    this.name = name;
    this.pid = pid;
    this.started = this.#stat()?.started;
  }

  get running() {
    const stat = this.#stat();
    return stat !== undefined && stat.state !== "Z" && stat.started === this.started;
  }

  signal(name) {
    if (this.running) {
      process.kill(this.pid, name);
    }
  }

  get usage() {
    const [, kilobytes] = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${this.pid}/status`, "utf8"));
    return { memory: kilobytes * 1024, handles: readdirSync(`/proc/${this.pid}/fd`).length };
  }

  #stat() {
    try {
      const fields = readFileSync(`/proc/${this.pid}/stat`, "utf8").split(") ").at(-1).split(" ");
      return { state: fields[0], started: fields[19] };
    } catch {
      return undefined;
    }
  }
}
