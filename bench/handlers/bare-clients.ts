/** The four SDK clients on a message's path, made and nothing more. */

import {
  ApiGatewayManagementApiClient,
  PostToConnectionCommand,
} from "@aws-sdk/client-apigatewaymanagementapi";
import { DynamoDBClient, GetItemCommand } from "@aws-sdk/client-dynamodb";
import { CreateScheduleCommand, SchedulerClient } from "@aws-sdk/client-scheduler";
import { SendMessageCommand, SQSClient } from "@aws-sdk/client-sqs";

export const clients: readonly object[] = [
  new ApiGatewayManagementApiClient(),
  new DynamoDBClient(),
  new SchedulerClient(),
  new SQSClient(),
];
export const commands: readonly object[] = [
  PostToConnectionCommand,
  GetItemCommand,
  CreateScheduleCommand,
  SendMessageCommand,
];
