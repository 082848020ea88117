/** Looks after what the stack owns and CloudFormation does not know of: mailbox queues and peers' tokens. */

import type { CloudFormationCustomResourceEvent } from "aws-lambda";
import { systemClock } from "../shared/aws/clock.ts";
import { answerCloudFormation } from "../shared/aws/custom-resource.ts";
import { Links } from "../shared/aws/links.ts";
import { ParameterSecrets } from "../shared/aws/secrets.ts";
import { sqsClient } from "../shared/aws/sqs-client.ts";
import { DynamoTable } from "../shared/aws/table.ts";
import { deleteQueues } from "../shared/aws/teardown.ts";
import { credentialFor, deleteCredential } from "../shared/core/mesh/credentials.ts";
import { listPeers } from "../shared/core/mesh/routes.ts";

type Properties = { QueuePrefix: string } | { TableName: string };

export function handler(event: CloudFormationCustomResourceEvent<Properties>): Promise<void> {
  const { ResourceProperties: properties, RequestType } = event;
  const links = new Links();
  if ("QueuePrefix" in properties) {
    return answerCloudFormation(event, properties.QueuePrefix, async () => {
      if (RequestType === "Delete") await deleteQueues(sqsClient(links), properties.QueuePrefix, systemClock);
    });
  }
  const { TableName } = properties;
  const store = {
    table: new DynamoTable(TableName, {}, links),
    secrets: new ParameterSecrets(TableName, {}, links),
  };
  return answerCloudFormation(event, TableName, async () => {
    // Reading a token moves it out of the table, if an earlier release kept it there.
    for (const { domain } of await listPeers(store.table))
      await (RequestType === "Delete" ? deleteCredential(store, domain) : credentialFor(store, domain));
  });
}
