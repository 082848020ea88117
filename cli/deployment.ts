/** Finds the one deployment that a command is meant for. */

import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Command } from "commander";
import * as v from "valibot";
import { isAlive } from "../infra/local/processes.ts";
import { latestStateFile } from "../infra/local/state-file.ts";
import type { PeerStore } from "../shared/core/mesh/credentials.ts";
import type { Table } from "../shared/core/table.ts";
import { quote } from "../shared/core/values/text.ts";
import { decodeText } from "./input.ts";
import { remark } from "./output.ts";

export interface Deployment {
  /** Completes "example.com on …". */
  readonly place: string;
  readonly isLocal: boolean;
  /** Only a deployed stack has a name. */
  readonly stackName?: string;
  readonly domain: string;
  readonly apexUrl: string;
  readonly wosUrl?: string;
  readonly tableName: string;
  /** The stack's outputs that only some commands need. A stack of the user's own may lack them. */
  readonly outputs: Readonly<Partial<Record<keyof typeof OPTIONAL_OUTPUTS, string>>>;
  /** The local stack's ready-made tokens, by name. */
  readonly tokens: Readonly<Record<string, string>>;
  /** For any AWS SDK client. A deployed stack is reached with the user's own credentials. */
  readonly aws: {
    readonly region: string;
    readonly endpoint?: string;
    readonly credentials?: { readonly accessKeyId: string; readonly secretAccessKey: string };
  };
}

type Choice = Readonly<{ domain?: string; local?: boolean; outputs?: string }>;

const OPTIONAL_OUTPUTS = {
  HttpUrl: v.optional(v.string()),
  ApexManagementEndpoint: v.optional(v.string()),
  WosManagementEndpoint: v.optional(v.string()),
  TimerQueueUrl: v.optional(v.string()),
  MeshQueueUrl: v.optional(v.string()),
  DeadLetterQueueUrl: v.optional(v.string()),
  MeshDeadLetterQueueUrl: v.optional(v.string()),
};

const LocalState = v.object({
  pid: v.pipe(v.number(), v.integer(), v.minValue(1)),
  deployments: v.array(
    v.object({
      domain: v.string(),
      apexUrl: v.string(),
      wosUrl: v.optional(v.string()),
      tokens: v.optional(v.record(v.string(), v.string()), {}),
      outputs: v.object({ TableName: v.string(), ...OPTIONAL_OUTPUTS }),
      aws: v.object({
        endpoint: v.string(),
        region: v.string(),
        accessKeyId: v.string(),
        secretAccessKey: v.string(),
      }),
    }),
  ),
});

const OutputsFile = v.record(v.string(), v.unknown());
const RequiredOutputs = v.object({
  Domain: v.string(),
  ApexUrl: v.string(),
  Region: v.string(),
  TableName: v.string(),
});
const Outputs = v.object({
  ...RequiredOutputs.entries,
  WosUrl: v.optional(v.string()),
  ...OPTIONAL_OUTPUTS,
});

/** The deployment chosen by the command's `--domain`, `--local` and `--outputs`. */
export function findDeployment(command: Command): Deployment {
  const deployment = findDeploymentIfAny(command);
  if (deployment) return deployment;
  const deployed = command.optsWithGlobals<Choice>().local
    ? ""
    : ", or name a deployed stack's outputs with --outputs FILE";
  throw new Error(`No deployment was found. Run the local stack with "apex-wos dev"${deployed}.`);
}

export function findDeploymentIfAny(command: Command): Deployment | undefined {
  const choice = command.optsWithGlobals<Choice>();
  const found = candidates(choice);
  const wanted = choice.domain?.toLowerCase();
  const matches = found.filter(({ domain }) => wanted === undefined || domain.toLowerCase() === wanted);
  const [match] = matches;

  if (found.length === 0) return undefined;
  if (!match) throw new Error(`No deployment serves ${quote(wanted ?? "")}. There is ${listed(found)}.`);
  if (matches.length > 1) {
    throw new Error(`There is ${listed(matches)}. Choose with --domain, --local or --outputs FILE.`);
  }
  // A deployed stack is always named, so that someone whose local stack has stopped does not use it by mistake.
  if (!match.isLocal) remark(`Using ${listed(matches)}.`);
  return match;
}

/** The AWS SDK is loaded only now, since commands that use a socket need not have it installed. */
export async function tableOf({ tableName, aws }: Deployment): Promise<Table> {
  const { DynamoTable } = await import("../shared/aws/table.ts");
  return new DynamoTable(tableName, aws);
}

export async function peerStoreOf(deployment: Deployment): Promise<PeerStore> {
  const { ParameterSecrets } = await import("../shared/aws/secrets.ts");
  return {
    table: await tableOf(deployment),
    secrets: new ParameterSecrets(deployment.tableName, deployment.aws),
  };
}

function candidates({ local, outputs }: Choice): Deployment[] {
  if (local && outputs !== undefined) throw new Error("Give either --local or --outputs, not both.");
  if (outputs !== undefined) {
    const stacks = deployedIn(outputs);
    if (stacks.length > 0) return stacks;
    const names = Object.keys(RequiredOutputs.entries).join(", ");
    throw new Error(
      `${outputs} has no stack with all of the outputs ${names}. Add any that is missing to the stack, and run "cdk deploy --outputs-file" again.`,
    );
  }
  const stateFile = findUp(join(".apex-wos", "local.json"));
  const outputsFile = local ? undefined : findUp("cdk-outputs.json");
  return [...(stateFile ? runningIn(stateFile) : []), ...(outputsFile ? deployedIn(outputsFile) : [])];
}

function runningIn(file: string): Deployment[] {
  const { pid, deployments } = readJson(latestStateFile(dirname(file)) ?? file, LocalState);
  if (!isAlive(pid)) return [];
  return deployments.map(({ outputs, aws: { endpoint, region, ...credentials }, ...rest }) => ({
    ...rest,
    place: "the local stack",
    isLocal: true,
    tableName: outputs.TableName,
    outputs,
    aws: { endpoint, region, credentials },
  }));
}

/** The file may hold the outputs of other stacks too. */
function deployedIn(file: string): Deployment[] {
  return Object.entries(readJson(file, OutputsFile)).flatMap(([stack, outputs]) => {
    if (!v.is(Outputs, outputs)) return [];
    return {
      place: `the deployed stack ${stack} in ${outputs.Region}`,
      isLocal: false,
      stackName: stack,
      domain: outputs.Domain,
      apexUrl: outputs.ApexUrl,
      wosUrl: outputs.WosUrl,
      tableName: outputs.TableName,
      outputs,
      tokens: {},
      aws: { region: outputs.Region },
    };
  });
}

function listed(deployments: readonly Deployment[]): string {
  return deployments.map(({ domain, place }) => `${domain} on ${place}`).join(" and ");
}

function readJson<T>(file: string, schema: v.GenericSchema<unknown, T>): T {
  try {
    return v.parse(schema, JSON.parse(decodeText(readFileSync(file), "it")));
  } catch (error) {
    const cause = (error as Error).message.replace(/\.$/, "");
    throw new Error(
      `Cannot read ${file} (${cause}). It should be the JSON that "cdk deploy --outputs-file" or the local stack wrote.`,
    );
  }
}

function findUp(name: string, directory: string = process.cwd()): string | undefined {
  const path = join(directory, name);
  if (existsSync(path)) return path;
  return dirname(directory) === directory ? undefined : findUp(name, dirname(directory));
}
