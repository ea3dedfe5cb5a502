export const isYamlFile = (path: string): boolean => /\.ya?ml$/i.test(path);
export const isTomlFile = (path: string): boolean => /\.toml$/i.test(path);
export const isStackFile = (path: string): boolean => isYamlFile(path) || isTomlFile(path) || /\.jsonc?$/i.test(path);
