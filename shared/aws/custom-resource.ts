/** The protocol by which a function answers CloudFormation. */

import type { CloudFormationCustomResourceEventCommon } from "aws-lambda";
import { SECOND } from "../core/limits.ts";
import { headOf } from "../core/values/text.ts";

/**
 * Does a custom resource's work, and tells CloudFormation how it went. If the telling fails this throws,
 * and Lambda runs the event again.
 */
export async function answerCloudFormation(
  event: CloudFormationCustomResourceEventCommon<unknown>,
  physicalId: string,
  work: () => Promise<void>,
): Promise<void> {
  const outcome = await work().then(
    () => ({ Status: "SUCCESS" }),
    (error: unknown) => ({ Status: "FAILED", Reason: headOf(String(error), 1000) }),
  );
  const { StackId, RequestId, LogicalResourceId } = event;
  const answer = { ...outcome, PhysicalResourceId: physicalId, StackId, RequestId, LogicalResourceId };
  const response = await fetch(event.ResponseURL, {
    method: "PUT",
    // A string would bring a Content-Type with it, and the URL is signed for none.
    body: new TextEncoder().encode(JSON.stringify(answer)),
    signal: AbortSignal.timeout(30 * SECOND),
  });
  if (!response.ok) throw new Error(`CloudFormation refused the answer with status ${response.status}.`);
}
