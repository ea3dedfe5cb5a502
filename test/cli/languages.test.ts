// How Python and Java agents would be run. The programs here are scripts; test/interop has the real ones.
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { findAgent, planLaunch } from "../../src/supervisor/launchers.js";
import { tempFolder } from "../support/basics.js";

const says = (word) => `#!/bin/sh\necho ${word}`;

/** Plans the launch of `path` among these files, with only their `bin` on PATH. The folder is left out of the answer. */
function plan(files, path, variables = {}) {
  const folder = tempFolder(files);
  for (const [file, text] of Object.entries(files)) {
    if (text.startsWith("#!")) {
      chmodSync(join(folder, file), 0o755);
    }
  }
  const env = Object.entries({ PATH: "bin", ...variables }).map(([name, value]) => [name, join(folder, value)]);
  try {
    return JSON.parse(
      JSON.stringify(planLaunch(join(folder, path), Object.fromEntries(env))).replaceAll(`${folder}/`, ""),
    );
  } catch ({ message, hint }) {
    return `${message} ${hint}`.replaceAll(`${folder}/`, "");
  }
}

describe("Python", () => {
  const [OWN, ACTIVE, SYSTEM] = ["app/.venv/bin/python", "active/bin/python", "bin/python3"];
  const planWith = (files) => plan({ "app/src/main.py": "", ...files }, "app/src/main.py", { VIRTUAL_ENV: "active" });

  it.each([[[OWN, ACTIVE, SYSTEM]], [[ACTIVE, SYSTEM]], [[SYSTEM]]])("takes the first of %j", (present) => {
    expect(planWith(Object.fromEntries(present.map((path) => [path, says("ready")]))).command).toBe(present[0]);
  });

  it.each([
    [{}, /no python3 on PATH.*apt install python3/],
    [{ [SYSTEM]: says("old") }, /3\.11 or later, and bin\/python3 is older/],
    [{ [OWN]: says("no libpython >&2") }, /does not run \(no libpython\).*venv --clear app\/\.venv$/],
    [{ [SYSTEM]: says("bare") }, /: python3 -m venv \.venv && \.venv\/bin\/python -m pip install mcp-mesh==3\.7\.1$/],
    [
      { [OWN]: says("bare"), "app/requirements.txt": "" },
      /: app\/\.venv\/bin\/python -m pip install -r app\/requirements/,
    ],
    [
      { [OWN]: says("bare"), "app/.venv/pyvenv.cfg": "uv = 0.9" },
      /: uv pip install --python app\/\.venv\/bin\/python mcp/,
    ],
  ])("says what to install, given %j", (files, message) => {
    expect(planWith(files)).toMatch(message);
  });
});

describe("Java", () => {
  const PROJECT = { "app/pom.xml": "", "bin/java": says("") };

  it("prefers JAVA_HOME and the project's wrapper", () => {
    const files = { ...PROJECT, "a.jar": "", "jdk/bin/java": says(""), "bin/mvn": says(""), "app/mvnw": says("") };
    expect(plan(files, "a.jar", { JAVA_HOME: "jdk" })).toMatchObject({
      command: "jdk/bin/java",
      args: ["-jar", "a.jar"],
    });
    expect(plan(files, "app")).toMatchObject({ command: "app/mvnw", cwd: "app" });
  });

  it("says what to install", () => {
    expect(plan({ "a.jar": "" }, "a.jar")).toMatch(/needs Java 17.*apt install default-jdk/);
    expect(plan(PROJECT, "app")).toMatch(/needs Maven.*apt install maven/);
    expect(plan({ "A.java": "" }, "A.java")).toContain("is not in a Maven project");
  });
});

const POM = `<project><parent><artifactId>spring</artifactId></parent><!-- <artifactId>old</artifactId> -->
  <dependencies><artifactId>junit</artifactId></dependencies><artifactId> billing </artifactId></project>`;

it.each([
  ["a.py", { "a.py": '# @mesh.agent(name="old")\n@mesh.agent(\n  description="name=(x)",\n  name="fx",\n)' }, "fx"],
  ["a.py", { "a.py": `"""Like @mesh.agent(name="other")."""\r\n@mesh.agent('fx')` }, "fx"],
  ["Rate_Book", { "Rate_Book/main.py": "@mesh.agent(name=NAME)" }, "rate-book"],
  ["rate-book-1.0-SNAPSHOT.jar", { "rate-book-1.0-SNAPSHOT.jar": "" }, "rate-book"],
  ["app", { "app/pom.xml": POM }, "billing"],
  ["app", { "app/pom.xml": POM, "app/src/main/java/x/A.java": '@MeshAgent(port = 1, name = "fx")' }, "fx"],
])("names the agent in %s (%#)", (path, files, name) => {
  expect(findAgent(join(tempFolder(files), path)).name).toBe(name);
});
