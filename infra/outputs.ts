/** The stack's outputs. */

import { CfnOutput, Stack } from "aws-cdk-lib";
import type { ApexWos } from "./apex-wos.ts";
import { LOCAL_APP_CONTEXT, LOCAL_OUTPUT_PREFIX } from "./local/app-contract.ts";

/** What the `apex-wos` command needs to know of a deployment. */
export function outputsOf(relay: ApexWos): Record<string, string> {
  return {
    Domain: relay.domain,
    ApexUrl: relay.apexUrl,
    WosUrl: relay.wosUrl,
    HttpUrl: relay.httpUrl,
    ApexManagementEndpoint: relay.apexManagementEndpoint,
    WosManagementEndpoint: relay.wosManagementEndpoint,
    ...(relay.customDomainTarget && { CustomDomainTarget: relay.customDomainTarget }),
    Region: Stack.of(relay).region,
    TableName: relay.table.tableName,
    BucketName: relay.bucket.bucketName,
    QueuePrefix: relay.queuePrefix,
    TimerQueueUrl: relay.timerQueue.queueUrl,
    MeshQueueUrl: relay.meshQueue.queueUrl,
    DeadLetterQueueUrl: relay.deadLetterQueue.queueUrl,
    MeshDeadLetterQueueUrl: relay.meshDeadLetterQueue.queueUrl,
  };
}

/** The user's own stack need not have any outputs, so the construct adds them when the local stack runs the app. */
export function addLocalOutputs(relay: ApexWos, directUrls: Record<string, string>): void {
  if (!relay.node.tryGetContext(LOCAL_APP_CONTEXT)) return;
  for (const [name, value] of Object.entries({ ...outputsOf(relay), ...directUrls }))
    new CfnOutput(relay, LOCAL_OUTPUT_PREFIX + name, { value, description: LOCAL_OUTPUT_PREFIX + name });
}
