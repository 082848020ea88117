/** Synthesizes the user's own CDK app, and makes one template of its stacks. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { ACCOUNT, REGION, sealedEnvironment, shellEnvironment } from "./account.ts";
import { LOCAL_APP_CONTEXT, LOCAL_OUTPUT_PREFIX } from "./app-contract.ts";
import type { LocalProps, Template } from "./types.ts";

interface Output {
  readonly Value: unknown;
  readonly Description?: string;
  readonly Export?: { readonly Name: unknown };
}

interface StackTemplate extends Template {
  Outputs?: Record<string, Output>;
}

interface Artifact {
  readonly type: string;
  /** `aws://ACCOUNT/REGION` */
  readonly environment?: string;
  readonly properties?: { readonly templateFile?: string; readonly stackName?: string };
}

interface Manifest {
  readonly artifacts?: Record<string, Artifact>;
}

/** The two ways in which one stack refers to another's output. */
interface Import {
  readonly "Fn::ImportValue"?: unknown;
  readonly "Fn::GetStackOutput"?: { readonly StackName: string; readonly OutputName: string };
}

export interface AppRequest {
  readonly command: string;
  /** Where the command runs, and where `cdk.json` is. */
  readonly cwd: string;
  readonly context: LocalProps;
  readonly outdir: string;
}

export async function synthesizeApp(
  request: AppRequest,
): Promise<{ domain: string; directory: string; template: Template }> {
  const { command, outdir } = request;
  await runApp(request);
  const manifest = await readJson<Manifest>(join(outdir, "manifest.json"));
  if (!manifest)
    throw new Error(`"${command}" wrote no cloud assembly. Give the command that is "app" in cdk.json.`);
  const stacks = new Map<string, StackTemplate>();
  for (const [id, { type, environment, properties = {} }] of Object.entries(manifest.artifacts ?? {})) {
    if (type !== "aws:cloudformation:stack") continue;
    const stack = await readJson<StackTemplate>(join(outdir, properties.templateFile ?? ""));
    if (stack) stacks.set(properties.stackName ?? id, relocated(stack, environment));
  }
  const relays = [...stacks.values()]
    .flatMap((stack) => Object.values(stack.Outputs ?? {}))
    .filter(({ Description }) => Description === `${LOCAL_OUTPUT_PREFIX}Domain`);
  if (relays.length > 1)
    throw new Error(
      `"${command}" has ${relays.length} ApexWos constructs, and the local stack runs one. Leave out the others when the context "${LOCAL_APP_CONTEXT}" is set.`,
    );
  const template = merged(stacks);
  const domain = template.Outputs?.Domain?.Value;
  if (relays.length === 0) throw new Error(`No top-level stack of "${command}" has an ApexWos construct.`);
  if (typeof domain !== "string")
    throw new Error("The construct's domain must be known when the app is synthesized.");
  await placeCode(template, outdir);
  return { domain, directory: outdir, template };
}

/** As the CDK command would, but with an account that does not exist and no credentials. */
async function runApp({ command, cwd, context, outdir }: AppRequest): Promise<void> {
  const allContext = {
    ...(await readJson<object>(join(cwd, "cdk.context.json"))),
    ...(await readJson<{ context?: object }>(join(cwd, "cdk.json")))?.context,
    ...context,
    [LOCAL_APP_CONTEXT]: true,
    "aws:cdk:enable-asset-metadata": true,
    "aws:cdk:enable-path-metadata": true,
  };
  const env = {
    ...shellEnvironment(),
    ...sealedEnvironment(),
    CDK_OUTDIR: outdir,
    CDK_CONTEXT_JSON: JSON.stringify(allContext),
    CDK_VALIDATION: "false",
    CDK_DEFAULT_ACCOUNT: ACCOUNT,
    CDK_DEFAULT_REGION: REGION,
  };
  const child = spawn(command, { cwd, env, shell: true, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding("utf8").on("data", (text) => (output += text));
  const [status] = await once(child, "close");
  if (status !== 0) throw new Error(`"${command}" ended with status ${status}:\n${output.slice(-4000)}`);
}

/**
 * A stack with an `env` has its account and Region written into ARNs and host names, which become the local ones.
 * Other services' hosts stay as they are, since one may be a real OIDC issuer.
 */
function relocated(template: StackTemplate, environment = ""): StackTemplate {
  const [, account, region] = /^aws:\/\/([\w-]+)\/([\w-]+)$/.exec(environment) ?? [];
  if (!account || !region) return template;
  const regions = new RegExp(
    `(?<=[:"])${region}(?=[:"])|(?<=\\b(?:execute-api|sqs|s3)\\.)${region}(?=\\.)`,
    "g",
  );
  const accounts = new RegExp(`(?<=[:"/])${account}(?=[:"/])`, "g");
  return JSON.parse(JSON.stringify(template).replace(regions, REGION).replace(accounts, ACCOUNT));
}

/** What one stack imports from another becomes a plain reference. */
function merged(stacks: ReadonlyMap<string, StackTemplate>): Template {
  const outputs = [...stacks.values()].flatMap((stack) => Object.entries(stack.Outputs ?? {}));
  const exported = new Map(outputs.map(([, { Export, Value }]) => [Export?.Name, Value]));
  const whole: Required<Template> = { Resources: {}, Outputs: {}, Parameters: {} };
  for (const { Resources = {}, Parameters } of stacks.values()) {
    Object.assign(whole.Parameters, Parameters);
    for (const [id, resource] of Object.entries(Resources)) {
      if (resource.Type === "AWS::CDK::Metadata") continue;
      // The CDK's own providers have the same ids in every stack, and are never run here.
      if (id in whole.Resources && !/[0-9A-Fa-f]{32}|^Custom/.test(id))
        throw new Error(
          `Two stacks have a resource ${id}. The local stack runs them as one, so rename one construct.`,
        );
      whole.Resources[id] = resource;
    }
  }
  for (const [name, { Description = "", Value }] of outputs)
    if (!Description.startsWith(LOCAL_OUTPUT_PREFIX)) whole.Outputs[name] = { Value };
  // The construct's outputs are written last, so that they win: the local stack finds the deployment by their names.
  for (const [, { Description = "", Value }] of outputs)
    if (Description.startsWith(LOCAL_OUTPUT_PREFIX))
      whole.Outputs[Description.slice(LOCAL_OUTPUT_PREFIX.length)] = { Value };
  const imported = ({ "Fn::ImportValue": name, "Fn::GetStackOutput": output }: Import): unknown =>
    output ? stacks.get(output.StackName)?.Outputs?.[output.OutputName]?.Value : exported.get(name ?? null);
  return JSON.parse(JSON.stringify(whole, (_, value) => imported(value ?? {}) ?? value));
}

/** Gives inline code a directory like an asset's, and keeps the project's own package.json from deciding what `.js` is. */
async function placeCode({ Resources }: Template, outdir: string): Promise<void> {
  await writeFile(join(outdir, "package.json"), '{"type":"commonjs"}');
  for (const [id, resource] of Object.entries(Resources)) {
    const code = (resource.Properties?.Code as { ZipFile?: unknown } | undefined)?.ZipFile;
    if (typeof code !== "string") continue;
    await mkdir(join(outdir, `inline.${id}`));
    await writeFile(join(outdir, `inline.${id}`, "index.js"), code);
    resource.Metadata = { ...resource.Metadata, "aws:asset:path": `inline.${id}` };
  }
}

async function readJson<T>(file: string): Promise<T | undefined> {
  if (!existsSync(file)) return undefined;
  try {
    return JSON.parse((await readFile(file, "utf8")).replace(/^\ufeff/, ""));
  } catch (error) {
    throw new Error(`Cannot read ${file}: ${(error as Error).message}`);
  }
}
