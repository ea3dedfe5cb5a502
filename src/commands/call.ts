import { randomBytes } from "node:crypto";
import { Args, Flags } from "@oclif/core";
import { parseArguments, parseHeaders } from "../call/arguments.js";
import { type CallRequest, callTool } from "../call/call.js";
import type { CallFiles } from "../call/files.js";
import { reportOf, withoutFailure } from "../call/report.js";
import { MeshCommand } from "../cli/command.js";
import { durationFlag, queryFlags } from "../cli/flags.js";
import { ProgressPrinter } from "../cli/progress.js";
import { readStdin } from "../cli/stdin.js";
import { MeshError } from "../protocol/errors.js";
import { textOf } from "../protocol/results.js";
import { checkUrl } from "../system/env.js";
import { printable, printableJson } from "../system/terminal.js";
import { decodeText, readTextFile } from "../system/text-file.js";

/** The deadline that a tool is told when a person may be asked something. The command still waits only its usual time. */
const TIME_TO_ANSWER_MS = 600_000;

export default class Call extends MeshCommand {
  static override summary = "Call a tool and print its result.";
  static override description =
    "A terminal shows the result's value, and a pipe gets the whole MCP result. Progress and a stream's chunks go to stderr as they arrive. A tool's questions are asked on a terminal, and its error exits 1.";
  static override examples = [
    `meshctl call plan_trip '{"city": "Lisbon"}'`,
    "meshctl call weather:forecast --file args.json",
    `meshctl call tell_story '{"topic": "owls"}' --stream`,
    "meshctl call thumbnail --attach image=photo.png --save out",
  ];
  static override args = {
    tool: Args.string({
      description: "A tool or capability, with `agent:` before it to choose the agent.",
      required: true,
      ignoreStdin: true,
    }),
    arguments: Args.string({ description: "A JSON object.", ignoreStdin: true }),
  };
  static override flags = {
    ...queryFlags,
    json: Flags.boolean({ summary: "Print the whole MCP result, on a terminal too." }),
    file: Flags.string({ summary: "Read the arguments from a file, or from stdin with -.", helpValue: "FILE" }),
    attach: Flags.string({
      summary: "Pass a file, as a media URI or as base64. The parameter may be left out if only one takes a file.",
      helpValue: "[PARAMETER=]FILE",
      multiple: true,
      multipleNonGreedy: true,
    }),
    save: Flags.string({ summary: "Save the files of the result in this folder.", helpValue: "DIR" }),
    header: Flags.string({
      char: "H",
      summary: "Send a header.",
      helpValue: "'NAME: VALUE'",
      multiple: true,
      multipleNonGreedy: true,
    }),
    timeout: durationFlag({ summary: "The deadline, for this call and all that it leads to. Default: 30." }),
    raw: Flags.boolean({ summary: "Print the result on one line." }),
    pretty: Flags.boolean({ hidden: true, allowNo: true, default: true }),
    stream: Flags.boolean({ summary: "Print only the text, and a stream's chunks as they arrive." }),
    "allow-error": Flags.boolean({ summary: "Exit 0 even if the tool reports an error." }),
    trace: Flags.boolean({ summary: "Send a trace id with the call, and print it." }),
    "agent-url": Flags.string({ summary: "Call the agent at this URL without asking the registry.", helpValue: "URL" }),
    "use-proxy": Flags.boolean({
      summary: "Go through the registry. Default: when the agent is on another machine.",
      allowNo: true,
    }),
    "ingress-domain": Flags.string({
      summary: "Reach the agent as NAME.DOMAIN through an ingress.",
      helpValue: "DOMAIN",
    }),
    "ingress-url": Flags.string({
      summary: "The ingress's address, if DNS does not give it.",
      helpValue: "URL",
      dependsOn: ["ingress-domain"],
    }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Call);
    if (flags.file && args.arguments) {
      this.error("Give the arguments inline or with --file, not both.");
    }
    const settings = this.settings(flags);
    const headers = parseHeaders(flags.header ?? []);
    if (flags.trace) {
      headers["x-trace-id"] = randomBytes(16).toString("hex");
      this.note(`Trace ID: ${headers["x-trace-id"]}`);
    }

    const { "agent-url": agentUrl, "ingress-domain": domain, "ingress-url": ingressUrl } = flags;
    const printer = new ProgressPrinter(flags.stream ? process.stdout : process.stderr);
    const registry = await this.connect(settings, { insecure: flags.insecure });
    const request: CallRequest = {
      target: args.tool,
      args: parseArguments(
        flags.file ? await readInput(flags.file, settings.maxBodyBytes) : (args.arguments ?? ""),
        flags.file ?? "The arguments",
      ),
      headers,
      timeoutMs: flags.timeout || 30_000,
      maxBytes: settings.maxBodyBytes,
      namespace: settings.env.MCP_MESH_NAMESPACE || "default",
      agentUrl: agentUrl && checkUrl(agentUrl, "--agent-url"),
      useProxy: flags["use-proxy"],
      ingress: domain ? { domain, url: ingressUrl && checkUrl(ingressUrl, "--ingress-url") } : undefined,
      chunksOnly: flags.stream,
      onProgress: (progress) => printer.show(progress),
    };
    if (process.stdin.isTTY && process.stderr.isTTY && flags.file !== "-") {
      const { TerminalClient } = await import("../call/terminal-client.js");
      request.endClient = new TerminalClient(() => printer.endLine());
      request.budgetMs = flags.timeout || TIME_TO_ANSWER_MS;
    }
    let files: CallFiles | undefined;
    if (flags.attach || flags.save !== undefined) {
      const { prepareFiles } = await import("../call/files.js");
      const { attach = [], save } = flags;
      files = await prepareFiles(registry, request, {
        attach,
        save,
        env: settings.env,
        note: (text) => this.note(text),
      });
      request.args = files.args;
    }
    const { result, error } = await callTool(registry, request).finally(() => printer.endLine());

    const fails = error !== undefined && !flags["allow-error"];
    const onOneLine = flags.raw || !flags.pretty;
    if (flags.stream) {
      if (!printer.streamed && !result.isError) {
        this.print(printable(textOf(result)));
      }
    } else if (!process.stdout.isTTY || flags.json || onOneLine) {
      this.print(printableJson(fails ? withoutFailure(result) : result, onOneLine ? undefined : 2));
    } else if (!fails) {
      const { resultView } = await import("../call/result-view.js");
      this.print(resultView(result));
    }
    if (fails) {
      throw reportOf(args.tool, error);
    }
    await files?.save(result);
  }
}

async function readInput(file: string, maxBytes: number): Promise<string> {
  const text = file === "-" ? decodeText(await readStdin(maxBytes), "The input") : readTextFile(file, maxBytes);
  // More likely a failed export than a wish to send nothing.
  if (text.trim()) {
    return text;
  }
  throw new MeshError(`${file === "-" ? "The input" : file} is empty.`, {
    code: "INVALID_INPUT",
    hint: "For no arguments, write {}.",
  });
}
