import { FORMAT_VERSION } from "../limits.ts";

/** Refuses what a later release stored, so that a rollback leaves it alone instead of misreading it. */
export function checkFormat(version: unknown, what: string): void {
  if (typeof version !== "number" || version > FORMAT_VERSION) {
    throw new Error(`the ${what} has format ${version}, and this release reads up to ${FORMAT_VERSION}`);
  }
}
