/** The rights to peers' tokens in Parameter Store, and their removal with the stack. */

import { CustomResource, type RemovalPolicy, Stack } from "aws-cdk-lib";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import { Construct } from "constructs";
import { parameterPrefix } from "../shared/aws/parameter-names.ts";
import type { BundledFunction } from "./bundled-function.ts";

export interface PeerTokensProps {
  readonly table: ITable;
  readonly forwarder: BundledFunction;
  readonly teardown: BundledFunction;
  readonly removalPolicy: RemovalPolicy;
}

/** The SecureStrings that hold peers' tokens. The command creates them, so CloudFormation knows only their prefix. */
export class PeerTokens extends Construct {
  constructor(scope: Construct, id: string, { table, forwarder, teardown, removalPolicy }: PeerTokensProps) {
    super(scope, id);
    const resource = `parameter${parameterPrefix(table.tableName)}*`;
    const parameters = Stack.of(this).formatArn({ service: "ssm", resource });
    // The forwarder writes only to move a token that it still finds in the table.
    forwarder.allow(["ssm:GetParameter", "ssm:PutParameter"], parameters);
    teardown.allow(["ssm:GetParameter", "ssm:PutParameter", "ssm:DeleteParameter"], parameters);
    teardown.allow(["dynamodb:GetItem", "dynamodb:DeleteItem"], table.tableArn);

    // Creating this resource moves the tokens from the table to Parameter Store, and deleting it deletes them.
    const tokens = new CustomResource(this, "Parameters", {
      resourceType: "Custom::PeerTokens",
      serviceToken: teardown.function.functionArn,
      properties: { TableName: table.tableName },
      removalPolicy,
    });
    // An earlier release's forwarder would not find a token that had been moved.
    tokens.node.addDependency(forwarder.function);
  }
}
