/** Stands for the module that the build supplies, where a test imports the source itself. */
export const buildId = "source";
