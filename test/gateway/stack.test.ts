// biome-ignore-all lint/suspicious/noTemplateCurlyInString: stack files have references of this form
import { homedir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { quote } from "shell-quote";
import { describe, expect, it } from "vitest";
import { MeshError } from "../../src/protocol/errors.js";
import { parseServerFlag, splitCommand } from "../../src/stack/command.js";
import { readStack } from "../../src/stack/read.js";
import { planStart } from "../../src/supervisor/plan.js";
import { ROOT, tempFolder, writeFiles } from "../support/basics.js";

function read(name, content, { env = {}, given = {}, files = {} } = {}) {
  const folder = tempFolder({ [name]: content, ...files });
  return { folder, ...readStack(join(folder, name), env, given) };
}

const plan = (entries, env = {}) => planStart({ entries, env, replicas: 1 }).agents;

describe("a stack file", () => {
  it("names what a server may ask", () => {
    const questionsOf = (value) =>
      read("mesh.yaml", `mcpServers: { a: { command: run, questions: ${value} } }`).entries[0].bridge.questions;
    expect(["[]", "[Roots, sampling]", "null"].map(questionsOf)).toEqual([[], ["roots", "sampling"], undefined]);
    expect(() => questionsOf("[root]")).toThrow("expected one of elicitation, sampling, roots");
  });

  it("gives each agent its name, replicas and variables, with values as they were written", () => {
    const { folder, env, entries } = read(
      "mesh.yaml",
      `x-shared: &shared { ZIP: 01234, VERSION: 1.10, LOUD: True }
envFile: .env
env: { REGION: "\${FROM_FILE}-1", __proto__: plain }
agents:
  - a.ts
  - path: a.ts
    name: second
    replicas: \${COPIES:-3}
    env: { <<: *shared, WHERE: "\${REGION}", FLAG: file, LITERAL: "$\${x} $y" }
`,
      { given: { FLAG: "flag" }, files: { ".env": "FROM_FILE=eu", "a.ts": "" } },
    );
    expect(Object.entries(env)).toEqual([
      ["FROM_FILE", "eu"],
      ["REGION", "eu-1"],
      ["__proto__", "plain"],
    ]);
    const [first, second] = plan(entries, { FLAG: "flag" });
    expect(first).toMatchObject({ name: "a", file: join(folder, "a.ts"), replicas: 1 });
    expect(second).toMatchObject({ name: "second", replicas: 3 });
    expect(second.env).toMatchObject({ MCP_MESH_AGENT_NAME: "second", ZIP: "01234", VERSION: "1.10", LOUD: "True" });
    expect(second.env).toMatchObject({ WHERE: "eu-1", FLAG: "flag", LITERAL: "${x} $y" });
  });

  it("of the example is in order", () => {
    const { entries } = readStack(join(ROOT, "examples/trip-planner/mesh.yaml"), {});
    expect(plan(entries).map(({ name }) => name)).toEqual(["planner", "flights", "weather-pro", "weather-basic"]);
  });

  it.each([
    ["agents:\n  - path: a.ts\n    replica: 2", "line 3, agents[0].replica: there is no such key"],
    ["agents:\n  - a.ts\n  - path: a.ts\n    replicas: 0", "line 4, agents[1].replicas: expected a whole number"],
    ["agents:\n  - name: a", "line 2, agents[0]: an agent needs a path"],
    ["agents:\n  - a.ts\n  - gone.ts", "line 3, agents[1]: There is no file or folder"],
    ["agents:\n  - a.ts\n  - a.ts", "line 3, agents[1]: Two agents of"],
    ["agents: a.ts", "line 1, agents: expected a list"],
    ["agents: [a.ts]\nagents: []", "line 2: Map keys must be unique"],
    ["agents:\n\t- a.ts", "line 2: Tabs"],
    ["env:\n  KEY: !vault s3cret", "line 2: Unresolved tag"],
    ["env:\n  KEY: *s3cret", "line 2: * starts an alias"],
    ["env:\n  KEY:\n", "line 2, env.KEY: it has no value"],
    ["env:\n  KEY: s3cret${UNSET}", "line 2, env.KEY: the variable UNSET is not set"],
    ["\nenvFile: gone.env", "line 2, envFile: Cannot read"],
    ["mcpServers:\n  a:\n    args: []", "line 2, mcpServers.a: expected either a command or a url"],
    [
      "mcpServers:\n  a:\n    url: http://u:s3cret@h",
      "line 3, mcpServers.a.url: it must not hold a user name or password",
    ],
    ["mcpServers:\n  a:\n    command: x\n    allow:", "line 4, mcpServers.a.allow: it has no value"],
    ["mcpServers:\n  a:\n    command: x | y", "line 3, mcpServers.a.command: no shell runs the command"],
    [
      "mcpServers:\n  a:\n    url: http://h\n    headers: { A: Bearer\u00a0s3cret }",
      "line 4, mcpServers.a.headers.A: a header",
    ],
    ["# nothing", "line 1: there is nothing to start"],
  ])("names the line and the key of a mistake: %j", (content, message) => {
    const attempt = () => plan(read("mesh.yaml", content, { files: { "a.ts": "" } }).entries);
    expect(attempt).toThrow(`mesh.yaml, ${message}`);
    expect(attempt).not.toThrow("s3cret");
  });

  it("points out what came with text from a web page", () => {
    const hinted = (words) => expect.objectContaining({ hint: expect.stringContaining(words) });
    expect(() => read("mesh.yaml", "env:\n  A:\u00a0b\n  C: d")).toThrow(hinted("no-break space"));
    expect(() => read("mcp.json", "```json\n{}\n```")).toThrow(hinted("Markdown fence"));
  });

  it("is read or refused with a message, however it is damaged", () => {
    const folder = tempFolder();
    const sample =
      '{"env":{"A":"${B:-c}"},\n"agents":[{"path":"a.ts"}],\n"mcpServers":{"s":{"command":"x","args":["y"]}}}';
    const splice = fc.tuple(fc.nat(sample.length), fc.nat(8), fc.stringMatching(/^[\]{}[:,"'*&!<$\n #a1-]{0,4}$/));
    fc.assert(
      fc.property(fc.constantFrom("m.yaml", "m.json"), splice, (name, [at, length, inserted]) => {
        writeFiles(folder, { [name]: sample.slice(0, at) + inserted + sample.slice(at + length) });
        try {
          readStack(join(folder, name), {});
        } catch (error) {
          expect(error).toBeInstanceOf(MeshError);
          expect(error.message).toMatch(/, line \d+/);
        }
      }),
    );
  });
});

describe("a client's configuration", () => {
  it("is read in Claude Desktop's and Cursor's form", () => {
    const mcpServers = {
      "My Files": { command: "npx", args: ["remote", "Key:${KEY}", 8080], env: { KEY: "k" }, icon: "f.png" },
      line: { command: "npx -y 'a b'" },
      off: { command: "${UNSET}", disabled: true },
      web: { url: "https://example.com/mcp", headers: { Authorization: "Bearer ${env:TOKEN}" } },
    };
    const content = `\ufeff${JSON.stringify({ globalShortcut: "", mcpServers }, null, 2)}`.replaceAll("\n", "\r\n");
    const { entries, notes } = read("claude_desktop_config.json", Buffer.from(content, "utf16le"), {
      env: { TOKEN: "t" },
    });
    expect(entries.map(({ name, bridge }) => [name, bridge.server])).toEqual([
      ["my-files", { command: "npx", args: ["remote", "Key:${KEY}", "8080"], env: { KEY: "k" } }],
      ["line", { command: "npx", args: ["-y", "a b"], env: {} }],
      ["web", { url: "https://example.com/mcp", headers: { Authorization: "Bearer t" } }],
    ]);
    expect(notes).toEqual([expect.stringContaining("line 14, mcpServers.My Files.icon")]);
    expect(JSON.stringify(plan(entries).map(({ args }) => args))).not.toMatch(/Bearer|remote/);
  });

  it("is read in VS Code's form, with comments, inputs and the workspace's folder", () => {
    const content = `{
      // Asked for once
      "inputs": [{ "type": "promptString", "id": "api-key" }],
      "servers": {
        "files": { "type": "stdio", "command": "x", "args": ["\${workspaceFolder}"], "envFile": ".env", },
        "web": { "type": "sse", "url": "http://localhost:1/sse", "headers": { "X-Key": "\${input:api-key}" } },
      },
    }`;
    const files = { ".env": "A=b" };
    const { folder, entries } = read(".vscode/mcp.json", content, { env: { API_KEY: "k" }, files });
    expect(entries).toMatchObject([
      { cwd: folder, bridge: { server: { args: [folder], env: { A: "b" } } } },
      { bridge: { server: { transport: "sse", headers: { "X-Key": "k" } } } },
    ]);
    expect(read(".vscode/mcp.json", content, { files }).leftOut[0].message).toContain(
      "line 6, servers.web.headers.X-Key: the variable API_KEY is not set",
    );
    expect(read("settings.json", '{"mcp":{"servers":{"a":{"command":"x"}}}}').entries).toHaveLength(1);
    expect(() => read("mcp.json", '{\n"servers": {}\n"a": 1}')).toThrow("line 3: this is not JSON (comma expected)");
  });
});

describe("--mcp", () => {
  it("splits a command as a shell would", () => {
    expect(splitCommand(`A=1 run "two words" $DIR/x ~/y *.md 'a;b'`, { DIR: "/d" })).toEqual({
      command: "run",
      args: ["two words", "/d/x", `${homedir()}/y`, "*.md", "a;b"],
      env: { A: "1" },
    });
    fc.assert(
      fc.property(fc.array(fc.string().filter((word) => !/^~|`/.test(word))), (args) => {
        expect(splitCommand(quote(["run", ...args]), {}).args).toEqual(args);
      }),
    );
  });

  it.each([
    ["a && b", "no shell"],
    ["a > log", "no shell"],
    ["a $(b)", "no shell"],
    ["a `b`", "no shell"],
    ["a 'b", "do not pair up"],
    ["a $UNSET", "UNSET is not set"],
    [" ", "is empty"],
    ["ws://host", "http or https"],
  ])("refuses %j", (text, message) => {
    expect(() => parseServerFlag(text, {}, {})).toThrow(message);
  });

  it.each([
    ["npx -y @modelcontextprotocol/server-filesystem@2026.8.31 /data", "filesystem"],
    ["uvx mcp-server-git --repository .", "git"],
    ["node /opt/notes/dist/index.js", "notes"],
    ["python3 -m weather_mcp", "weather"],
    ["docker run -i --rm -e TOKEN ghcr.io/github/github-mcp-server:latest", "github"],
    ["node server.js", "mcp-server"],
    ["https://mcp.example.com/mcp?key=1", "example-com"],
    ["http://localhost:3001/mcp", "mcp-3001"],
  ])("names %s", (text, name) => {
    expect(parseServerFlag(text, {}, {}).name).toBe(name);
  });

  it("takes a whole SPIFFE ID in allow", () => {
    const withRule = (rule) => read("mesh.yaml", `mcpServers:\n  a:\n    command: x\n    allow: ["${rule}"]`);
    const id = "spiffe://example.org/ns/pay/sa/billing";
    expect(withRule(id).entries[0].bridge.allow).toEqual([id]);
    expect(() => withRule("spiffe://example.org/ns/*")).toThrow("or a whole SPIFFE ID");
  });

  it("passes on the command line's variables, but not the mesh's", () => {
    const given = { KEY: "k", VAULT_TOKEN: "v", MCP_MESH_TLS_KEY: "t" };
    expect(parseServerFlag("run", { OTHER: "o", ...given }, given).bridge.server.env).toEqual({ KEY: "k" });
  });
});
