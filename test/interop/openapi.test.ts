// biome-ignore-all lint/suspicious/noTemplateCurlyInString: stack files have references of this form
import { Ajv2020 } from "ajv/dist/2020.js";
import { expect, it } from "vitest";
import { answer, described, load } from "../openapi/support.js";
import { httpServer } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { peers } from "./peers.js";

async function standIn(handle) {
  const seen = [];
  const { url } = await httpServer((incoming, response, body) => {
    seen.push({ line: `${incoming.method} ${incoming.url}`, headers: incoming.headers, body });
    handle(incoming, response);
  });
  return { url, seen };
}

it("calls a stand-in for GitHub as GitHub's description says", async () => {
  const { url, seen } = await standIn(({ url: path, method }, response) => {
    if (path.endsWith("/404")) {
      return answer(response, 404, { message: "Not Found" });
    }
    return method === "DELETE" ? answer(response, 204, "") : answer(response, 200, '{"id":9007199254740993}');
  });
  const cli = await workspace({}, { env: { GITHUB_TOKEN: "s3cret-token" } });
  const flags = ["--tag", "issues", "--tag", "repos", "--tag", "markdown", "--exclude-operation", "repos/delete"];
  const more = ["--base-url", `${url}/api/v3`, "--bearer-env", "GITHUB_TOKEN", "--agent-name", "github", "-d"];
  const { stderr } = await cli.run("start", "--openapi", peers.githubDescription, ...flags, ...more);
  expect(stderr).not.toContain("Warning");

  const repo = { owner: "octo cat", repo: "hello" };
  const calls = [
    [
      "issues_list-for-repo",
      { state: "open", labels: "bug,ui", per_page: 5 },
      "GET ~/issues?state=open&labels=bug%2Cui&per_page=5",
      "",
    ],
    [
      "issues_create",
      { title: "Hi", labels: ["bug"], assignee: null },
      "POST ~/issues",
      '{"title":"Hi","labels":["bug"],"assignee":null}',
    ],
    ["issues_add-labels", { issue_number: 7, body: { labels: ["a"] } }, "POST ~/issues/7/labels", '{"labels":["a"]}'],
    ["issues_remove-label", { issue_number: 7, name: "a/b?" }, "DELETE ~/issues/7/labels/a%2Fb%3F", ""],
    [
      "repos_upload-release-asset",
      { release_id: 1, name: "a.txt", body: "aGk=" },
      "POST ~/releases/1/assets?name=a.txt",
      "hi",
    ],
  ];
  for (const [tool, args, line, body] of calls) {
    await cli.call(tool, { ...repo, ...args });
    expect(seen.at(-1)).toMatchObject({
      line: line.replace("~", "/api/v3/repos/octo%20cat/hello"),
      headers: { authorization: "Bearer s3cret-token", "user-agent": expect.stringContaining("meshctl") },
      body,
    });
  }
  expect(await cli.call("markdown_render-raw", { body: "# Hi" })).toBe('{"id":9007199254740993}');
  expect(seen.at(-1)).toMatchObject({ headers: { "content-type": "text/plain; charset=utf-8" }, body: "# Hi" });

  const failure = async (tool, args) => (await cli.spawn(["call", tool, JSON.stringify({ ...repo, ...args })])).all;
  expect(await failure("issues_get", { issue_number: 404 })).toContain("HTTP 404");
  const sent = seen.length;
  expect(await failure("issues_list-for-repo", { state: "ajar" })).toContain("state must be one of");
  await cli.fail("call", "repos_delete", JSON.stringify(repo));
  await cli.fail("call", "users_get-authenticated");
  expect(seen).toHaveLength(sent);
});

it("makes a tool with valid schemas of each of GitHub's operations", async () => {
  const { tools, warnings } = await load("", { source: peers.githubDescription });
  expect(tools.length).toBeGreaterThan(1000);
  expect(warnings.filter((warning) => !warning.includes("too large for one agent"))).toEqual([]);
  const ajv = new Ajv2020();
  const schemas = tools.flatMap(({ inputSchema, outputSchema }) => [inputSchema, outputSchema ?? {}]);
  expect(schemas.filter((schema) => !ajv.validateSchema(schema))).toEqual([]);
});

it("supervises a stack file's API, and replaces it when its description changes", async () => {
  const { url, seen } = await standIn((_incoming, response) => answer(response, 200, "1"));
  const far = { post: { requestBody: { $ref: "other.json" } } };
  const description = (path) => JSON.stringify(described({ [path]: { get: { operationId: "ping" } }, "/far": far }));
  const stack = `openapi:\n  shop: { spec: api.json, baseUrl: "${url}", replicas: 2, headers: { X-Key: "\${KEY}" } }`;
  const cli = await workspace({ "api.json": description("/one"), "mesh.yaml": stack }, { env: { KEY: "k" } });
  const { stderr } = await cli.run("start", "mesh.yaml", "-d");
  expect(stderr.match(/^Warning: .*/gm)).toEqual([
    expect.stringContaining('shop: The operation "post_far" is left out'),
  ]);
  expect(cli.pids("shop")).toHaveLength(2);
  await cli.call("ping");

  cli.write({ "api.json": description("/two") });
  expect((await cli.run("start", "mesh.yaml", "-d")).stderr).toContain("the API's description or settings changed");
  await cli.call("ping");
  expect(seen).toMatchObject([{ line: "GET /one", headers: { "x-key": "k" } }, { line: "GET /two" }]);

  cli.write({ "one.yaml": stack.replace("shop", "alone").replace("replicas: 2, ", "") });
  const running = cli.background("run", "one.yaml");
  await expect.poll(() => running.output).toContain("joined the mesh");
  expect(await cli.call("alone:ping")).toBe("1");
});
