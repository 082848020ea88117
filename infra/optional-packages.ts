/** Checks for the package's optional peer dependencies, which npm installs only on request. */

import { createRequire } from "node:module";

export const CDK: readonly string[] = ["aws-cdk-lib", "constructs"];

/** Throws an error that says how to install those of `names` that are missing. `user` is what needs them. */
export function demandPackages(user: string, names: readonly string[]): void {
  const missing = names.filter((name) => !isInstalled(name));
  if (missing.length === 0) return;
  throw new Error(`${user} needs packages that are not installed. Run: npm install -D ${missing.join(" ")}`);
}

export function isInstalled(name: string): boolean {
  try {
    createRequire(import.meta.url).resolve(name);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "MODULE_NOT_FOUND") return false;
    throw error;
  }
}
