import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { ancestorsOf } from "../../../system/files.js";
import { isInstalled } from "../../../typescript/files.js";
import { SUPPLIED } from "../../../typescript/imports.js";
import { isInside, outermost, shown } from "../paths.js";
import type { Needs, Service } from "../service.js";
import { type Install, planInstall } from "./install.js";
import {
  allDependencies,
  hasManifest,
  type Package,
  productionDependencies,
  readPackage,
  readWorkspace,
  type Workspace,
  workspaceRootOf,
} from "./workspace.js";

/** What the image of a program on Node holds. Everything keeps its place relative to the rest. */
export interface Contents {
  /** The build context: the lowest folder that has all of it. */
  context: string;
  installs: Install[];
  /** The files and folders that are copied after the installs. */
  sources: string[];
  /** Those of them, or inside them, without which the program fails. */
  required: string[];
}

/** No image takes anything from above this folder: that of the repository, the workspace or the package around `top`. */
export function projectBoundary(top: string): string {
  const above = ancestorsOf(top).filter((folder) => folder === top || !isInside(folder, homedir()));
  const repository = above.find((folder) => existsSync(join(folder, ".git")));
  const nearest = above.find((folder) => hasManifest(folder) || existsSync(join(folder, "pnpm-workspace.yaml")));
  return repository ?? (nearest ? workspaceRootOf(nearest) : top);
}

export function planContents(service: Service, needs: Needs, boundary: string, warnings: string[]): Contents {
  const isReachable = (path: string): boolean => {
    const inside = isInside(boundary, path);
    if (!inside) {
      warnings.push(`The image of ${service.name} lacks ${shown(path)}, which is outside the project.`);
    }
    return inside;
  };
  for (const { specifier, importer } of needs.unresolved) {
    warnings.push(
      `The image of ${service.name} may lack ${specifier}, which ${shown(importer)} imports. That could not be traced to a file.`,
    );
  }
  const files = needs.files.filter(isReachable);
  const paths = needs.paths.filter((path) => !isInstalled(path)).filter(isReachable);
  // A tsconfig above the project is found by looking upwards, and is rarely meant for it.
  const configs = needs.configs.filter((path) => !isInstalled(path) && isInside(boundary, path));

  const imported = needs.packages;
  const owners = packagesAround([...files, ...configs].map(dirname), service.folder, imported, boundary);
  const workspaces = [...new Set(owners.map(({ folder }) => workspaceRootOf(folder)))]
    .filter(isReachable)
    .map(readWorkspace)
    .map((workspace) => ({ workspace, used: usedPackages(workspace, owners, imported) }));
  const packages = workspaces.flatMap(({ used }) => used);
  const known = workspaces.flatMap(({ workspace }) => [workspace.root, ...workspace.members]);
  checkImported(service.name, needs, packages, known, warnings);

  const isOwn = ({ root }: Workspace): boolean => service.kind === "agent" && root.folder === service.folder;
  const installs = workspaces
    .filter(({ workspace, used }) => isOwn(workspace) || needsInstall(workspace, used, imported))
    .map(({ workspace, used }) => planInstall(workspace, used, imported, warnings))
    .map((install) => ({ ...install, inputs: install.inputs.filter(isReachable) }));
  for (const spec of installs.length > 0 ? needs.npxPackages : []) {
    warnings.push(
      `${service.name} fetches ${spec} each time it starts. To have it in the image, add it to package.json.`,
    );
  }
  const isAroundService = (folder: string): boolean => isInside(folder, service.folder);
  const sources = outermost([
    service.kind === "agent" ? service.folder : service.file,
    ...packages.map(({ folder }) => (isAroundService(folder) ? join(folder, "package.json") : folder)),
    ...files.map((file) => sharedFolderOf(file, service.folder)),
    ...paths,
    ...configs,
  ]);
  const everything = [service.folder, ...sources, ...installs.flatMap(({ folder, inputs }) => [folder, ...inputs])];
  const context = ancestorsOf(service.folder).find((folder) => everything.every((path) => isInside(folder, path)));
  return { context: context ?? boundary, installs, sources, required: [...files, ...paths, ...configs] };
}

/** The package that each folder belongs to, and those further up from which Node would take an imported package. */
function packagesAround(folders: string[], own: string, imported: string[], boundary: string): Package[] {
  const found = new Map<string, Package>();
  for (const folder of new Set(folders.length > 0 || imported.length > 0 ? [own, ...folders] : [])) {
    const chain = ancestorsOf(folder).filter((above) => isInside(boundary, above) && hasManifest(above));
    const packages = chain.map(readPackage);
    const providers = imported.map((name) => packages.find((item) => declares(item, name)));
    for (const item of [packages[0], ...providers]) {
      if (item) {
        found.set(item.folder, item);
      }
    }
  }
  return [...found.values()];
}

function declares(item: Package, name: string): boolean {
  return name !== "meshctl" && Object.hasOwn(allDependencies(item), name);
}

/** The packages of a workspace that own a file of the program or are imported, and the members that those depend on. */
function usedPackages({ root, members }: Workspace, owners: Package[], imported: string[]): Package[] {
  const isOwner = (item: Package): boolean => owners.some(({ folder }) => folder === item.folder);
  const used = new Set([root, ...members].filter((item) => isOwner(item) || imported.includes(item.name ?? "")));
  // A set's iterator also visits what is added on the way.
  for (const item of used) {
    const dependencies = productionDependencies(item);
    for (const member of members.filter(({ name = "" }) => Object.hasOwn(dependencies, name))) {
      used.add(member);
    }
  }
  return [...used];
}

function needsInstall({ root, members }: Workspace, used: Package[], imported: string[]): boolean {
  const hasDependencies = (item: Package): boolean =>
    [...Object.keys(productionDependencies(item)), ...imported].some((name) => declares(item, name));
  return members.some((member) => used.includes(member)) || hasDependencies(root);
}

function checkImported(name: string, needs: Needs, used: Package[], known: Package[], warnings: string[]): void {
  const reached = [...needs.files, ...needs.configs];
  for (const imported of needs.packages.filter((each) => !SUPPLIED.includes(each))) {
    const member = known.find((item) => item.name === imported);
    const isReported = needs.unresolved.some(({ specifier }) => `${specifier}/`.startsWith(`${imported}/`));
    if (member && !reached.some((file) => isInside(member.folder, file))) {
      warnings.push(
        `The image of ${name} may lack what ${imported} imports. Install the workspace, build that package if it has a build, and scaffold again.`,
      );
    } else if (!member && !isReported && !used.some((item) => declares(item, imported))) {
      warnings.push(
        `The image of ${name} may lack the package ${imported}. Add it to the dependencies in package.json.`,
      );
    }
  }
}

/**
 * Code reads the files beside it, so an imported file brings its folder: its package, or else the highest folder that
 * does not hold the program too.
 */
function sharedFolderOf(file: string, own: string): string {
  const apart = ancestorsOf(dirname(file)).filter((folder) => !isInside(folder, own));
  return apart.find(hasManifest) ?? apart.at(-1) ?? file;
}
