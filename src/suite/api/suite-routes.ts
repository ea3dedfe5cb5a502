import { z } from "zod";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { dig } from "../expressions/value.js";
import { readConfig } from "../format/config.js";
import { Suite } from "../format/suite.js";
import { TestCase } from "../format/test-case.js";
import { findYaml, readYaml } from "../format/yaml.js";
import type { History } from "../history/history.js";
import { findSuite, listSuites, registerSuite, type SuiteRow, unregisterSuite } from "../history/suites.js";
import { isSecretName, MASK, mapStrings } from "../masking.js";
import { PHASES, type Phase, type TestSummary } from "../plan.js";
import { addStep, deleteStep, SuiteFile, updateStep } from "./editor.js";
import { type Api, bodyOf, type Call, invalid, param, queryOf, testIdOf, testPaths, whole } from "./requests.js";

const Settings = z.strictObject({
  suite_name: z.string().min(1).optional(),
  mode: z.enum(["standalone", "docker"]).optional(),
});
const StepBody = z.custom<JsonObject>(isObject, "expected an object");

export async function openSuite(history: History, id: string | number): Promise<Suite> {
  return new Suite((await history.use((sql) => findSuite(sql, id))).folder_path);
}

export function addSuiteRoutes(api: Api, history: History): void {
  const suiteOf = (c: Call): Promise<Suite> => openSuite(history, param(c, "id"));
  const register = (suite: Suite): Promise<SuiteRow> => history.use((sql) => registerSuite(sql, suite));

  api.get("/api/suites", async (c) => c.json({ suites: await history.use(listSuites) }));

  api.post("/api/suites", async (c) => {
    const { folder_path } = await bodyOf(c, z.strictObject({ folder_path: z.string().min(1) }));
    return c.json(await register(new Suite(folder_path)), 201);
  });

  api.get("/api/suites/:id", async (c) => {
    const row = await history.use((sql) => findSuite(sql, param(c, "id")));
    const suite = new Suite(row.folder_path);
    return c.json({ ...row, config: shownConfig(suite), tests: summarise(suite) });
  });

  api.put("/api/suites/:id", async (c) => {
    const { suite_name: name, mode } = await bodyOf(c, Settings);
    const { folder } = await suiteOf(c);
    const path = findYaml(folder, "config") ?? "";
    await new SuiteFile(folder, path, (text) => readConfig(readYaml(folder, path, text), folder)).edit((document) => {
      if (!document.get("suite")) {
        document.set("suite", document.createNode({}));
      }
      for (const [key, value] of Object.entries({ name, mode })) {
        if (value) {
          document.setIn(["suite", key], value);
        }
      }
    });
    return c.json(await register(new Suite(folder)));
  });

  api.delete("/api/suites/:id", async (c) => {
    await history.use((sql) => unregisterSuite(sql, param(c, "id")));
    return c.json({ removed: true });
  });

  api.post("/api/suites/:id/sync", async (c) => c.json(await register(await suiteOf(c))));

  api.get("/api/suites/:id/tests", async (c) => {
    const { uc = "", tag } = c.req.query();
    const tests = summarise(await suiteOf(c));
    return c.json({
      tests: tests.filter(({ use_case, tags }) => use_case.includes(uc) && (!tag || tags.includes(tag))),
    });
  });

  api.on("GET", ["/config", "/config/:path{.+}"], async (c) => {
    const { suite_id } = queryOf(c, z.object({ suite_id: whole().optional() }));
    const suites = await history.use(listSuites);
    if (suite_id === undefined && suites.length !== 1) {
      throw invalid("Choose a suite with ?suite_id=.");
    }
    const config = shownConfig(await openSuite(history, suite_id ?? suites[0]?.id ?? 0));
    const path = param(c, "path");
    const value = dig(config, path.replaceAll("/", "."));
    if (path && value === undefined) {
      throw new MeshError(`config.yaml has no ${path}.`, { code: "NOT_FOUND" });
    }
    return c.json(path ? { path, value } : config);
  });

  addEditorRoutes(api, async (c) => SuiteFile.ofTest(await suiteOf(c), testIdOf(c)));
}

function addEditorRoutes(api: Api, fileOf: (c: Call) => Promise<SuiteFile>): void {
  const paths = (rest: string): string[] => testPaths("/api/suites/:id/tests", rest);
  const phaseOf = (c: Call): Phase => {
    const phase = PHASES.find((each) => each === param(c, "phase"));
    if (phase) {
      return phase;
    }
    throw invalid(`The phases are ${PHASES.join(", ")}.`);
  };
  const oneStep = paths("/steps/:phase/:index{\\d+}");

  api.on("GET", paths("/yaml"), async (c) => c.json((await fileOf(c)).read()));

  api.on("PUT", paths("/yaml"), async (c) => {
    const { yaml, version } = await bodyOf(c, z.strictObject({ yaml: z.string(), version: z.string().optional() }));
    return c.json(await (await fileOf(c)).write(yaml, version));
  });

  api.on("POST", paths("/steps/:phase"), async (c) => {
    const { index } = queryOf(c, z.object({ index: whole().optional() }));
    const step = await bodyOf(c, StepBody);
    return c.json(await (await fileOf(c)).edit((document) => addStep(document, phaseOf(c), step, index)), 201);
  });

  api.on("PUT", oneStep, async (c) => {
    const changes = await bodyOf(c, StepBody);
    const index = Number(param(c, "index"));
    return c.json(await (await fileOf(c)).edit((document) => updateStep(document, phaseOf(c), index, changes)));
  });

  api.on("DELETE", oneStep, async (c) => {
    const index = Number(param(c, "index"));
    return c.json(await (await fileOf(c)).edit((document) => deleteStep(document, phaseOf(c), index)));
  });
}

function shownConfig({ config }: Suite): JsonObject {
  return mapStrings(config.values, (text, key) => (isSecretName(key) ? MASK : text));
}

/** A test that cannot be read is listed too, so that it can be opened and mended. */
function summarise(suite: Suite): (TestSummary & { problem?: string })[] {
  return suite.tests.map((location) => {
    try {
      return new TestCase(suite, location).summary;
    } catch (error) {
      const { file, ...id } = location;
      return { ...id, name: id.test_case, tags: [], disabled: false, problem: messageOf(error) };
    }
  });
}
