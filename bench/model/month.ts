/** What a deployment costs in a month apart from its messages. */

import { checkFor } from "../../client/keep-alive.ts";
import { MINUTE } from "../../shared/core/limits.ts";
import { sum } from "../../shared/core/values/lists.ts";
import { dollars } from "./prices.ts";

export const MONTH_MINUTES: number = 730 * 60;
/** Lambda keeps at most five long polls of 20 s open on a quiet queue. */
const POLLS_PER_MINUTE = 5 * 3;
/** These resource types cost nothing while they are empty and nothing calls them. */
const FREE_AT_REST =
  /^(AWS::(ApiGatewayV2|IAM|Logs|S3|SQS|Scheduler|CDK)::\w+|AWS::Lambda::(Function|Permission)|AWS::DynamoDB::Table|Custom::\w+|AWS::CloudFormation::CustomResource)$/;

/** What a template's resources cost by existing. */
export function idleMonth(resourceTypes: readonly string[]): number {
  return sum(resourceTypes, (type) => {
    if (type === "AWS::Lambda::EventSourceMapping")
      return dollars([{ queueRequest: POLLS_PER_MINUTE * MONTH_MINUTES }]);
    if (FREE_AT_REST.test(type)) return 0;
    throw new Error(`No price is stated for ${type}.`);
  });
}

/** How often the SDK sends a PING on a silent socket, by the rule that it follows. */
export function pingsPerMinute(place: "node" | "visible" | "hidden"): number {
  let minutes = 1;
  while (checkFor(minutes * MINUTE, place === "node", place === "hidden") !== "message") minutes++;
  return 1 / minutes;
}
