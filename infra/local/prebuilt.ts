/** The package ships a template with the domain as a parameter, so that `apex-wos dev` needs no CDK. */

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { parseDomain } from "../../shared/core/values/address.ts";
import { ROOT } from "../root.ts";
import type { Template } from "./types.ts";

export const PREBUILT_DIRECTORY: string = join(ROOT, "dist", "local");
export const PREBUILT_TEMPLATE: string = join(PREBUILT_DIRECTORY, "template.json");
export const DOMAIN_PARAMETER = "ServedDomain";

export async function prebuiltStack(name: string): Promise<{ directory: string; template: Template }> {
  const domain = parseDomain(name);
  const template = JSON.parse(await readFile(PREBUILT_TEMPLATE, "utf8"), (_, value) =>
    value?.Ref === DOMAIN_PARAMETER ? domain : value,
  );
  return { directory: PREBUILT_DIRECTORY, template };
}
