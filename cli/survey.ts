/** Reads what `status` and `set-aside` show. It scans the table, which no message's path does. */

import { DynamoDBClient, paginateScan } from "@aws-sdk/client-dynamodb";
import { GetQueueAttributesCommand, SQSClient } from "@aws-sdk/client-sqs";
import { unmarshall } from "@aws-sdk/util-dynamodb";
import { CLIENT_CONFIG } from "../shared/aws/client-config.ts";
import {
  type MailboxRecord,
  mailboxKey,
  PARKED,
  type Parked,
  recordFrom,
} from "../shared/core/mailbox/index.ts";
import type { Stored } from "../shared/core/table.ts";
import type { Deployment } from "./deployment.ts";
import { describeParked, type ParkedMessage } from "./parked.ts";

/** The record and the parked entries of every mailbox. */
async function* scan({ aws, tableName }: Deployment): AsyncGenerator<Stored> {
  const { pk, sk } = mailboxKey("");
  const pages = paginateScan(
    { client: new DynamoDBClient({ ...CLIENT_CONFIG, ...aws }) },
    {
      TableName: tableName,
      ConsistentRead: true,
      FilterExpression: "begins_with(pk, :pk) AND (sk = :sk OR begins_with(sk, :parked))",
      ExpressionAttributeValues: { ":pk": { S: pk }, ":sk": { S: sk }, ":parked": { S: PARKED } },
    },
  );
  for await (const { Items = [] } of pages) yield* Items.map((item) => unmarshall(item) as Stored);
}

export async function scanMailboxes(
  deployment: Deployment,
): Promise<{ records: MailboxRecord[]; parked: ParkedMessage[] }> {
  const records: MailboxRecord[] = [];
  const parked: ParkedMessage[] = [];
  for await (const item of scan(deployment)) {
    if (item.sk.startsWith(PARKED)) parked.push(describeParked(item as Parked));
    else records.push(recordFrom(item));
  }
  return { records, parked };
}

/** The number of visible messages in a queue, or nothing if the stack does not output the queue's URL. */
export async function countMessages(
  { aws }: Deployment,
  url: string | undefined,
): Promise<number | undefined> {
  if (url === undefined) return undefined;
  const client = new SQSClient({ ...CLIENT_CONFIG, ...aws, useQueueUrlAsEndpoint: false });
  const { Attributes } = await client.send(
    new GetQueueAttributesCommand({ QueueUrl: url, AttributeNames: ["ApproximateNumberOfMessages"] }),
  );
  return Number(Attributes?.ApproximateNumberOfMessages ?? 0);
}
