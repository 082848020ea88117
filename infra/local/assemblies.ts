/** The templates that a local stack runs: one for each domain, or the one of the user's app. */

import { resolve } from "node:path";
import { isWithin } from "../../shared/core/values/address.ts";
import { synthesizeApp } from "./app.ts";
import { buildServer, type Code, synthesizeStack } from "./cache.ts";
import type { LocalStackOptions, Template } from "./types.ts";

export interface Assembly {
  readonly domain: string;
  readonly directory: string;
  readonly template: Template;
}

/** `scratch` is a directory that lasts as long as the stack. */
export async function assembliesFor(
  options: LocalStackOptions,
  code: Code,
  scratch: string,
): Promise<Assembly[]> {
  const { app: command, props: context = {}, cwd = "." } = options;
  if (command === undefined) return ownAssemblies(options, code);
  if (options.domains || options.defaultServers || options.propsByDomain)
    throw new Error("An app has its own domain and default servers, so none can be given beside it.");
  return [await synthesizeApp({ command, cwd: resolve(cwd), context, outdir: resolve(scratch, "assembly") })];
}

async function ownAssemblies(options: LocalStackOptions, code: Code): Promise<Assembly[]> {
  const domains = (options.domains ?? [String(options.props?.domain ?? "example.com")]).map((domain) =>
    domain.toLowerCase(),
  );
  if (domains.length === 0) throw new Error("Name at least one domain.");
  const repeated = domains.find((domain, index) => domains.indexOf(domain) < index);
  if (repeated) throw new Error(`The domain ${repeated} is named twice.`);
  const stray = Object.keys(options.propsByDomain ?? {}).find((domain) => !domains.includes(domain));
  if (stray) throw new Error(`propsByDomain names ${stray}, which is not one of ${domains.join(", ")}.`);

  const servers = await Promise.all((options.defaultServers ?? []).map((each) => buildServer(code, each)));
  // A server whose node is in none of the domains is given to every deployment, so that the construct refuses it with
  // its usual error.
  const serversOf = (domain: string): typeof servers =>
    servers.filter(({ node = domain }) => {
      const homes = domains.filter((each) => isWithin(node.toLowerCase(), each));
      return homes.length === 0 || homes.includes(domain);
    });
  return Promise.all(
    domains.map(async (domain) => ({
      domain,
      ...(await synthesizeStack(
        code,
        { ...options.props, ...options.propsByDomain?.[domain], domain },
        serversOf(domain),
      )),
    })),
  );
}
