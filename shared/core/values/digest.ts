import { hash } from "node:crypto";

/** 120 bits of SHA-256 as 20 characters that are safe in keys, queue names and delivery ids. */
export function digest(...texts: readonly string[]): string {
  return hash("sha256", JSON.stringify(texts), "base64url").slice(0, 20);
}
