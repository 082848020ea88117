/** The function behind `grantEndpoint` and `grantAdmin`. */

import { Aws, Token, Tokenization } from "aws-cdk-lib";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import { Grant } from "aws-cdk-lib/aws-iam";
import type { Function as LambdaFunction } from "aws-cdk-lib/aws-lambda";
import type { Construct } from "constructs";
import { principalName } from "../shared/core/identity/tokens.ts";
import { parseAddress } from "../shared/core/values/address.ts";
import { quote } from "../shared/core/values/text.ts";
import { BundledFunction, type FunctionOptions } from "./bundled-function.ts";

export interface TokenIssuerProps extends FunctionOptions {
  readonly table: ITable;
  readonly domain: string;
  /** Without it, the tokens are an admin's. */
  readonly endpoint?: string;
  /** The endpoint's calls a second. */
  readonly rate: number;
}

/**
 * Gives whoever may invoke it a short-lived token for one endpoint, or for the admin. IAM can limit the keys that a role
 * writes but not the values, so a backend that wrote its own token could put any name in it.
 */
export class TokenIssuer extends BundledFunction {
  constructor(scope: Construct, id: string, { table, domain, endpoint, rate, ...options }: TokenIssuerProps) {
    if (endpoint !== undefined) checkEndpoint(endpoint, domain);
    super(scope, id, {
      ...options,
      bundle: "issuer",
      description: `Issues short-lived ${endpoint ? "tokens for one backend's endpoint" : "admin tokens"}`,
      environment: {
        TABLE_NAME: table.tableName,
        DOMAIN: domain,
        ...(endpoint && { ENDPOINT: endpoint }),
        RATE: Tokenization.stringifyNumber(rate),
      },
    });
    this.allow(["dynamodb:PutItem"], table.tableArn);
  }

  /** Lets `backend` invoke it, and names it in an environment variable. */
  grantUse(backend: LambdaFunction, variable: string): Grant {
    const { functionArn } = this.function;
    backend.addEnvironment(variable, functionArn);
    backend.addEnvironment("APEX_WOS_URL_SUFFIX", Aws.URL_SUFFIX);
    return Grant.addToPrincipal({
      grantee: backend,
      actions: ["lambda:InvokeFunction"],
      resourceArns: [functionArn],
    });
  }
}

export function checkBackend(method: string, backend: LambdaFunction): void {
  if (typeof backend?.addEnvironment === "function") return;
  throw new Error(
    `${method} sets a function's environment. Give the Lambda function itself first, not an import, an alias or a role.`,
  );
}

function checkEndpoint(name: string, domain: string): void {
  if (Token.isUnresolved(name)) return;
  if (parseAddress(name).subaddress) {
    throw new Error(`${quote(name)} has a subaddress. Leave it out: each invocation takes one of its own.`);
  }
  if (!Token.isUnresolved(domain)) principalName({ domain, kind: "endpoint", name });
}
