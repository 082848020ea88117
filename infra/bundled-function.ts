/** How each of the construct's Lambda functions is declared. */

import { existsSync } from "node:fs";
import { join } from "node:path";
import { Duration, type RemovalPolicy } from "aws-cdk-lib";
import {
  Grant,
  type IGrantable,
  type IPrincipal,
  Policy,
  PolicyStatement,
  Role,
  ServicePrincipal,
} from "aws-cdk-lib/aws-iam";
import * as lambda from "aws-cdk-lib/aws-lambda";
import { LogGroup, type RetentionDays } from "aws-cdk-lib/aws-logs";
import { Construct } from "constructs";
import { HANDLER_TIMEOUT_MS } from "../shared/core/limits.ts";
import { acknowledge } from "./acknowledge.ts";
import type { LogLevel } from "./setting-kinds.ts";

export interface LogOptions {
  readonly retention: RetentionDays;
  readonly removalPolicy: RemovalPolicy;
}

/** What all functions of a deployment have in common. */
export interface FunctionOptions {
  readonly bundlesDirectory: string;
  readonly memorySize: number;
  readonly logs: LogOptions;
  readonly logLevel: LogLevel;
}

export interface BundledFunctionProps extends FunctionOptions {
  /** The NAME of `functions/NAME.ts`. */
  readonly bundle: string;
  readonly description: string;
  readonly environment?: Record<string, string>;
  readonly timeout?: Duration;
  readonly recursiveLoop?: lambda.RecursiveLoop;
}

/** A prebuilt bundle with its own log group, and a role that may at first only write to that. */
export class BundledFunction extends Construct implements IGrantable {
  readonly function: lambda.Function;
  readonly grantPrincipal: IPrincipal;

  constructor(scope: Construct, id: string, props: BundledFunctionProps) {
    super(scope, id);
    const directory = join(props.bundlesDirectory, props.bundle);
    if (!existsSync(join(directory, "index.mjs"))) {
      throw new Error(`${directory} has no index.mjs. Run bundleFunctions() first, or set bundlesDirectory.`);
    }

    const logGroup = new LogGroup(this, "Logs", props.logs);
    const role = new Role(this, "Role", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    logGroup.grantWrite(role);
    this.grantPrincipal = role;

    this.function = new lambda.Function(this, "Function", {
      description: props.description,
      code: lambda.Code.fromAsset(directory),
      handler: "index.handler",
      runtime: lambda.Runtime.NODEJS_24_X,
      architecture: lambda.Architecture.ARM_64,
      memorySize: props.memorySize,
      timeout: props.timeout ?? Duration.millis(HANDLER_TIMEOUT_MS),
      recursiveLoop: props.recursiveLoop,
      environment: { APEX_WOS_FUNCTION: props.bundle, ...props.environment },
      logGroup,
      // Only in this format can Lambda's own lines about every invocation be turned off.
      loggingFormat: lambda.LoggingFormat.JSON,
      systemLogLevelV2: lambda.SystemLogLevel.WARN,
      applicationLogLevelV2: lambda.ApplicationLogLevel[props.logLevel],
      role,
    });
    acknowledge(
      this.function,
      "L1",
      "The runtime is pinned to Node 24, which Lambda supports until April 2028.",
    );
  }

  /** Allows exactly these actions. CDK's own grants bring along others, such as Scan. */
  allow(actions: string[], resourceArn: string, conditions?: Record<string, Record<string, unknown>>): void {
    Grant.addToPrincipal({ grantee: this, actions, resourceArns: [resourceArn], conditions });
  }

  /**
   * CloudFormation creates the role's default policy before the function, so that policy cannot name the function. A
   * second policy does.
   */
  allowInvokingItself(): void {
    const statement = new PolicyStatement({
      actions: ["lambda:InvokeFunction"],
      resources: [this.function.functionArn],
    });
    this.function.role?.attachInlinePolicy(new Policy(this, "InvokesItself", { statements: [statement] }));
  }

  addEnvironment(variables: Record<string, string>): void {
    for (const [name, value] of Object.entries(variables)) this.function.addEnvironment(name, value);
  }
}
