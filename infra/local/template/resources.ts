/** Every resource type that the local stack can run. */

import { arn } from "../account.ts";
import type { PolicyDocument } from "../policy.ts";
import { queueNameOf } from "../services/sqs.ts";
import { BUCKET_TYPES } from "./bucket-resources.ts";
import type { Created, ResourceTypes, Site } from "./deploy.ts";
import { GATEWAY_TYPES } from "./gateway-resources.ts";
import { LAMBDA_TYPES } from "./lambda-resources.ts";

interface Role {
  AssumeRolePolicyDocument: PolicyDocument;
  Policies?: { PolicyDocument: PolicyDocument }[];
  ManagedPolicyArns?: string[];
}

interface Table {
  TableName?: string;
  KeySchema: { AttributeName: string }[];
  TimeToLiveSpecification?: { AttributeName: string; Enabled: boolean };
  AttributeDefinitions: unknown;
  GlobalSecondaryIndexes?: unknown;
  LocalSecondaryIndexes?: unknown;
}

interface Queue {
  QueueName?: string;
  FifoQueue?: boolean;
  Tags?: unknown;
}

/** This managed policy allows only writing logs, which needs no permission on the local stack. */
const LOGGING_POLICY = "arn:aws:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole";

export const RESOURCE_TYPES: ResourceTypes = {
  ...BUCKET_TYPES,
  ...GATEWAY_TYPES,
  ...LAMBDA_TYPES,

  "AWS::IAM::Role"(
    { AssumeRolePolicyDocument, Policies = [], ManagedPolicyArns = [] }: Role,
    { cloud, id, plan, skip },
  ) {
    for (const policy of ManagedPolicyArns.filter((each) => each !== LOGGING_POLICY)) {
      if (!plan.isUsersApp) throw new Error("what a managed policy allows is not known here.");
      skip(`it gets nothing from the managed policy ${policy}.`);
    }
    const Arn = arn("iam", `role/${id}`);
    cloud.iam.createRole(Arn, AssumeRolePolicyDocument);
    for (const policy of Policies) cloud.iam.attach(Arn, policy.PolicyDocument);
    return { attributes: { Arn } };
  },

  "AWS::IAM::Policy"(policy: { Roles: string[]; PolicyDocument: PolicyDocument }, { cloud }) {
    for (const role of policy.Roles) cloud.iam.attach(arn("iam", `role/${role}`), policy.PolicyDocument);
    return {};
  },

  "AWS::DynamoDB::Table": createTable,
  "AWS::DynamoDB::GlobalTable": createTable,

  "AWS::SQS::Queue"({ QueueName, Tags: _, ...settings }: Queue, { cloud, id }) {
    const name = QueueName ?? `${id.slice(-75)}${settings.FifoQueue ? ".fifo" : ""}`;
    const attributes = Object.entries(settings).map(([key, value]) => [
      key,
      typeof value === "string" ? value : JSON.stringify(value),
    ]);
    cloud.sqs.createQueue(name, Object.fromEntries(attributes));
    const QueueUrl = cloud.sqs.urlOf(name);
    return { ref: QueueUrl, attributes: { Arn: arn("sqs", name), QueueName: name, QueueUrl } };
  },

  "AWS::SQS::QueuePolicy"(policy: { Queues: string[]; PolicyDocument: PolicyDocument }, { cloud }) {
    for (const url of policy.Queues) cloud.iam.attach(arn("sqs", queueNameOf(url)), policy.PolicyDocument);
    return {};
  },

  "AWS::Scheduler::ScheduleGroup"({ Name }: { Name?: string }, { cloud, id }) {
    return { ref: Name ?? id, attributes: { Arn: cloud.scheduler.createGroup(Name ?? id) } };
  },

  "AWS::Logs::LogGroup": (_, { id }) => ({ attributes: { Arn: arn("logs", `log-group:${id}:*`) } }),
  // Nothing here keeps metrics, so these have nothing to look at.
  "AWS::Logs::MetricFilter": () => ({}),
  "AWS::CloudWatch::Alarm": (_, { id }) => ({ attributes: { Arn: arn("cloudwatch", `alarm:${id}`) } }),
  "AWS::CloudWatch::Dashboard": () => ({}),
  // These act only when a stack is upgraded or deleted, and a local stack ends with its process.
  "Custom::MailboxQueues": () => ({}),
  "Custom::PeerTokens": () => ({}),
};

async function createTable(table: Table, { cloud, id }: Site): Promise<Created> {
  const {
    TableName = id,
    KeySchema,
    AttributeDefinitions,
    GlobalSecondaryIndexes,
    LocalSecondaryIndexes,
    TimeToLiveSpecification: timeToLive,
  } = table;
  await cloud.dynamodb.createTable(TableName, {
    KeySchema,
    AttributeDefinitions,
    GlobalSecondaryIndexes,
    LocalSecondaryIndexes,
  });
  if (timeToLive?.Enabled) {
    const keyNames = KeySchema.map(({ AttributeName }) => AttributeName);
    cloud.dynamodb.expireItems(TableName, keyNames, timeToLive.AttributeName, cloud.clock);
  }
  return { ref: TableName, attributes: { Arn: arn("dynamodb", `table/${TableName}`) } };
}
