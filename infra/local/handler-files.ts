/** Runs the user's handler files as functions, with no CDK app, and loads them again when they change. */

import { existsSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { isTopicPattern } from "../../shared/apex/relay/handlers/addresses.ts";
import { principalName } from "../../shared/core/identity/tokens.ts";
import { DEFAULT_AWAY_GRACE_MS, type HandlerSettings } from "../../shared/core/settings.ts";
import { quote } from "../../shared/core/values/text.ts";
import { demandPackages, isInstalled } from "../optional-packages.ts";
import { IS_PACKAGED, ROOT } from "../root.ts";
import { arn } from "./account.ts";
import type { LocalStackOptions, LogLine, Template } from "./types.ts";

const LOOK_EVERY_MS = 250;
const RETRY_AFTER_MS = 2000;
const TIMEOUT_SECONDS = 30;
const BACKEND = join(ROOT, IS_PACKAGED ? "dist/sdk/client/backend.js" : "client/backend.ts");

export class HandlerFile {
  /** The function's name. */
  readonly name: string;
  /** An address, or `topics:PATTERN`. Without one it is the function of `onAway`. */
  readonly address?: string;
  /** The module that the function loads. */
  module: string;
  private readonly entry: string;
  /** The paths in esbuild's errors start from here. */
  private readonly home = process.cwd();
  private readonly bundle: string;
  private inputs: readonly string[];
  private builtFrom = "";

  constructor(name: string, file: string, directory: string, address?: string) {
    this.name = name;
    this.address = address;
    this.entry = resolve(file);
    this.bundle = join(directory, `${name}.mjs`);
    this.module = this.entry;
    this.inputs = [this.entry];
    if (!existsSync(this.entry)) throw new Error(`There is no handler file ${this.entry}.`);
  }

  /** Without esbuild, JavaScript is loaded as it is, and only changes to the one file are seen. */
  async build(): Promise<void> {
    const began = Date.now();
    this.builtFrom = this.stamp();
    if (/\.[cm]?js$/.test(this.entry) && !isInstalled("esbuild")) return;
    demandPackages(`The handler ${this.entry}`, ["esbuild"]);
    const [{ build }, { NODE_BUNDLE }] = await Promise.all([import("esbuild"), import("../bundle.ts")]);
    const { metafile } = await build({
      ...NODE_BUNDLE,
      entryPoints: [this.entry],
      outfile: this.bundle,
      metafile: true,
      alias: { "apex-wos/backend": BACKEND },
      absWorkingDir: this.home,
    }).catch((error: Error) => {
      throw new Error(`The handler ${this.entry} cannot be built. ${error.message}`);
    });
    this.module = this.bundle;
    this.inputs = Object.keys(metafile.inputs)
      .map((path) => resolve(this.home, path))
      .filter((path) => path === this.entry || !path.includes("node_modules"));
    // If a file was saved during the build, the old stamp is kept, so that the watcher builds again.
    if (this.inputs.every((path) => changedAt(path) < began)) this.builtFrom = this.stamp();
  }

  /** Runs `load`, which makes the Lambda function load the build, and adds the file's name to any error. */
  async loadWith(load: () => Promise<unknown>): Promise<void> {
    await load().catch((error: Error) => {
      throw new Error(`The handler ${this.entry} cannot be loaded. ${error.message}`);
    });
  }

  /** Polls the files, which works however an editor replaces them. Returns the function that stops the watching. */
  watch(load: () => Promise<unknown>, report: (level: LogLine["level"], text: string) => void): () => void {
    let isBuilding = false;
    /** A failed build is retried even if no watched file changes, because it may lack a file that is not watched yet. */
    let failure: { readonly message: string; readonly at: number } | undefined;
    const refresh = async (isChanged: boolean): Promise<void> => {
      try {
        await this.build();
      } catch (error) {
        const { message } = error as Error;
        if (isChanged || message !== failure?.message) report("error", message);
        failure = { message, at: Date.now() };
        return;
      }
      failure = undefined;
      await this.loadWith(load);
      report("info", `Reloaded ${this.entry}.`);
    };
    const timer = setInterval(async () => {
      const isChanged = this.stamp() !== this.builtFrom;
      const isRetryDue = failure !== undefined && Date.now() > failure.at + RETRY_AFTER_MS;
      if (isBuilding || !(isChanged || isRetryDue)) return;
      isBuilding = true;
      await refresh(isChanged).catch(({ message }) => report("error", message));
      isBuilding = false;
    }, LOOK_EVERY_MS).unref();
    return () => clearInterval(timer);
  }

  private stamp(): string {
    return this.inputs.map(changedAt).join();
  }
}

function changedAt(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0;
}

export function handlerFilesOf(
  { onMessage = {}, onAway }: LocalStackOptions,
  directory: string,
): HandlerFile[] {
  return [
    ...Object.entries(onMessage).map(
      ([address, file], index) => new HandlerFile(`OnMessage${index + 1}`, file, directory, address),
    ),
    ...(onAway === undefined ? [] : [new HandlerFile("OnAway", onAway, directory)]),
  ];
}

/**
 * The handlers of one deployment. A name without a domain belongs to every deployment. An address in none of the
 * domains is given to each, so that it is refused.
 */
export function filesFor(
  domain: string,
  domains: readonly string[],
  files: readonly HandlerFile[],
): HandlerFile[] {
  return files.filter(({ address = "" }) => {
    const home = address.split("@")[1]?.toLowerCase() ?? domain;
    return home === domain || !domains.includes(home);
  });
}

/** The pattern in `topics:PATTERN`, or nothing for an address. */
function patternIn({ address = "" }: HandlerFile): string | undefined {
  const pattern = /^topics?:(.*)$/s.exec(address)?.[1];
  if (pattern === undefined && address.includes("*"))
    throw new Error(`${quote(address)} is no address. For topics, write topics:${address}.`);
  if (pattern === undefined || isTopicPattern(pattern)) return pattern;
  throw new Error(
    `${quote(address)} names no topics. Give a name of A-Za-z0-9._- in which * stands for any characters, ` +
      "such as topics:orders.*.",
  );
}

/** Does to a template what the construct's `onMessage` and `onAway` would have. */
export function addHandlers({ Resources }: Template, domain: string, files: readonly HandlerFile[]): void {
  if (files.length === 0) return;
  const arnOf = ({ name }: HandlerFile): string => arn("lambda", `function:${name}`);
  const away = files.find(({ address }) => address === undefined);
  const settings: HandlerSettings = {
    messageHandlers: files.flatMap((file) => {
      const name = file.address?.includes("@") ? file.address : `${file.address}@${domain}`;
      return file === away || patternIn(file)
        ? []
        : { address: principalName({ domain, kind: "endpoint", name }), functionArn: arnOf(file) };
    }),
    topicHandlers: files.flatMap((file) => {
      const topics = patternIn(file);
      return topics ? { topics, functionArn: arnOf(file) } : [];
    }),
    awayHandler: away && { functionArn: arnOf(away), graceMs: DEFAULT_AWAY_GRACE_MS },
  };

  const Roles: unknown[] = [];
  for (const { Properties = {} } of Object.values(Resources)) {
    const { Variables } = (Properties.Environment ?? {}) as { Variables?: Record<string, unknown> };
    if (!Variables?.HTTP_URL || !Variables.SETTINGS) continue;
    if (Variables.HANDLERS) throw new Error("The app has handlers of its own. Add the others there too.");
    Variables.HANDLERS = JSON.stringify(settings);
    Roles.push({ Ref: (Properties.Role as Record<string, string[]>)["Fn::GetAtt"]?.[0] });
  }
  const Statement = { Effect: "Allow", Action: "lambda:InvokeFunction", Resource: files.map(arnOf) };
  Resources.HandlerLaunches = {
    Type: "AWS::IAM::Policy",
    Properties: { Roles, PolicyDocument: { Statement } },
  };
  const trust = { Effect: "Allow", Action: "sts:AssumeRole", Principal: { Service: "lambda.amazonaws.com" } };
  Resources.HandlerRole = {
    Type: "AWS::IAM::Role",
    Properties: { AssumeRolePolicyDocument: { Statement: trust } },
  };
  for (const { name, module } of files) {
    const Role = { "Fn::GetAtt": ["HandlerRole", "Arn"] };
    const Properties = { Handler: "index.handler", Role, MemorySize: 512, Timeout: TIMEOUT_SECONDS };
    Resources[name] = { Type: "AWS::Lambda::Function", Properties, Metadata: { "apex-wos:module": module } };
  }
}
