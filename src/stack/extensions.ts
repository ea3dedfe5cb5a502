export const isYamlFile = (path: string): boolean => /\.ya?ml$/i.test(path);
export const isStackFile = (path: string): boolean => isYamlFile(path) || /\.jsonc?$/i.test(path);
