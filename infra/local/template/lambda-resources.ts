/** Creates a template's Lambda resources in the stand-ins. */

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { sealedEnvironment } from "../account.ts";
import { functionArn } from "../services/lambda.ts";
import { Poller } from "../services/poller.ts";
import { queueNameOf } from "../services/sqs.ts";
import type { ResourceTypes, Site } from "./deploy.ts";
import { isRelays } from "./skipping.ts";

interface FunctionProperties {
  Code?: { ImageUri?: string };
  Handler?: string;
  Runtime?: string;
  Role: string;
  MemorySize?: number;
  Timeout?: number;
  Environment?: { Variables?: Record<string, string> };
  LoggingConfig?: { ApplicationLogLevel?: string };
}

interface PermissionProperties {
  FunctionName: string;
  Action: string;
  Principal: string;
  SourceArn?: string;
}

interface MappingProperties {
  EventSourceArn: string;
  FunctionName: string;
  Enabled?: boolean;
  BatchSize?: number;
  FunctionResponseTypes?: string[];
  ScalingConfig?: { MaximumConcurrency?: number };
  MaximumBatchingWindowInSeconds?: number;
  FilterCriteria?: unknown;
}

/** Lambda's poller starts with five batches at once, and may grow to an account's whole limit. */
const POLLER_BATCHES = { isolated: 5, shared: 1000 };

export const LAMBDA_TYPES: ResourceTypes = {
  "AWS::Lambda::Function"(
    {
      Code,
      Handler = "",
      Runtime = "nodejs",
      Role,
      MemorySize = 128,
      Timeout = 3,
      Environment,
      LoggingConfig,
    }: FunctionProperties,
    site,
  ) {
    const { cloud, plan, resource } = site;
    if (Code?.ImageUri) throw new Error("only Node functions run here, and it is a container image.");
    const [, file = "", handlerName = ""] = /^(.*)\.([^.]*)$/.exec(Handler) ?? [];
    const handlerFile = resource.Metadata?.["apex-wos:module"];
    if (!Runtime.startsWith("nodejs"))
      throw new Error(`only Node functions run here, and its runtime is ${Runtime}.`);
    const module = typeof handlerFile === "string" ? handlerFile : moduleOf(site, file);
    if (!cloud.iam.mayAssume("lambda.amazonaws.com", Role))
      throw new Error("its role does not trust Lambda.");
    const name = nameOf(site);
    const { accessKeyId, secretAccessKey } = cloud.iam.issueCredentials({ name, principal: Role });
    cloud.lambda.create({
      name,
      functionArn: functionArn(name),
      roleArn: Role,
      moduleUrl: pathToFileURL(module).href,
      isUsers: handlerFile !== undefined || (plan.isUsersApp && !isRelays(resource)),
      inherited: handlerFile === undefined ? undefined : plan.userEnvironment,
      handlerName,
      memoryMb: MemorySize,
      timeoutMs: Timeout * 1000,
      runtimeFile: plan.runtimeFile,
      offset: plan.offset,
      environment: {
        ...Environment?.Variables,
        ...sealedEnvironment(),
        AWS_ENDPOINT_URL: cloud.endpoint,
        AWS_ACCESS_KEY_ID: accessKeyId,
        AWS_SECRET_ACCESS_KEY: secretAccessKey,
        AWS_LAMBDA_FUNCTION_NAME: name,
        AWS_LAMBDA_FUNCTION_MEMORY_SIZE: String(MemorySize),
        ...(LoggingConfig?.ApplicationLogLevel && {
          AWS_LAMBDA_LOG_LEVEL: LoggingConfig.ApplicationLogLevel,
        }),
      },
    });
    return { ref: name, attributes: { Arn: functionArn(name) } };
  },

  // A function has only its latest code here, so a version or an alias stands for the function itself.
  "AWS::Lambda::Version": ({ FunctionName }: { FunctionName: string }) => ({
    ref: functionArn(FunctionName),
    attributes: { Version: "1" },
  }),
  "AWS::Lambda::Alias": ({ FunctionName }: { FunctionName: string }) => ({ ref: functionArn(FunctionName) }),

  "AWS::Lambda::Permission"({ FunctionName, Action, Principal, SourceArn }: PermissionProperties, { cloud }) {
    const Condition = SourceArn === undefined ? undefined : { ArnLike: { "aws:SourceArn": SourceArn } };
    cloud.iam.attach(functionArn(FunctionName), {
      Statement: { Effect: "Allow", Principal: { Service: Principal }, Action, Condition },
    });
    return {};
  },

  "AWS::Lambda::EventSourceMapping"(mapping: MappingProperties, { cloud, afterwards }) {
    if (
      !mapping.EventSourceArn.startsWith("arn:aws:sqs:") ||
      mapping.FilterCriteria ||
      mapping.MaximumBatchingWindowInSeconds
    ) {
      throw new Error("only a queue can be a source, with no filter and no batching window.");
    }
    if (mapping.Enabled === false) return {};
    if (!cloud.lambda.has(mapping.FunctionName)) throw new Error("its function does not run here.");
    if (!cloud.sqs.has(queueNameOf(mapping.EventSourceArn)))
      throw new Error("its queue does not exist here.");
    const { instances = "shared", pollerBatches = POLLER_BATCHES[instances] } = cloud.settings;
    afterwards(async () => {
      const poller = new Poller(cloud, {
        queueArn: mapping.EventSourceArn,
        functionName: mapping.FunctionName,
        batchSize: mapping.BatchSize ?? 10,
        reportsFailures: mapping.FunctionResponseTypes?.includes("ReportBatchItemFailures") ?? false,
        maxConcurrency: mapping.ScalingConfig?.MaximumConcurrency ?? pollerBatches,
      });
      await cloud.lambda.warm(mapping.FunctionName);
      void poller.run();
    });
    return {};
  },
};

function moduleOf({ plan, resource }: Site, file: string): string {
  const asset = resource.Metadata?.["aws:asset:path"];
  if (typeof asset !== "string") throw new Error("its code is not an asset of the cloud assembly.");
  const candidates = ["mjs", "js", "cjs"].map((extension) =>
    resolve(plan.directory, asset, `${file}.${extension}`),
  );
  return candidates.find((path) => existsSync(path)) ?? (candidates[0] as string);
}

/** The id of the construct around it, `ApexSession` for `…/ApexSession/Function/Resource`, unless another has that. */
function nameOf({ id, resource, cloud }: Site): string {
  const path = String(resource.Metadata?.["aws:cdk:path"]).split("/").slice(1, -1);
  const name = (path.length > 1 && path.at(-1) === "Function" ? path.at(-2) : path.at(-1)) ?? id;
  return cloud.lambda.has(name) ? id : name;
}
