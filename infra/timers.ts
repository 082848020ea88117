/** The resources that make timers fire. */

import { ArnFormat, Aws, Stack } from "aws-cdk-lib";
import { PolicyStatement, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { CfnScheduleGroup } from "aws-cdk-lib/aws-scheduler";
import type { Construct } from "constructs";
import type { BundledFunction } from "./bundled-function.ts";
import { WorkQueue } from "./work-queue.ts";

/** The timer queue, and the Scheduler group whose schedules fire into it. */
export class Timers extends WorkQueue {
  private readonly group: CfnScheduleGroup;
  private readonly role: Role;

  constructor(scope: Construct, id: string) {
    super(scope, id);
    this.group = new CfnScheduleGroup(this, "Group");
    this.role = new Role(this, "SchedulerRole", {
      assumedBy: new ServicePrincipal("scheduler.amazonaws.com", {
        conditions: {
          StringEquals: { "aws:SourceAccount": Aws.ACCOUNT_ID, "aws:SourceArn": this.group.attrArn },
        },
      }),
    });
    this.role.addToPolicy(
      new PolicyStatement({
        actions: ["sqs:SendMessage"],
        resources: [this.queue.queueArn, this.deadLetterQueue.queueArn],
      }),
    );
  }

  /** Lets a function set timers. */
  grantUse(user: BundledFunction): void {
    const schedules = Stack.of(this).formatArn({
      service: "scheduler",
      resource: "schedule",
      resourceName: `${this.group.ref}/*`,
      arnFormat: ArnFormat.SLASH_RESOURCE_NAME,
    });
    this.grantSend(user, "TIMER_QUEUE_URL");
    user.allow(["scheduler:CreateSchedule"], schedules);
    user.allow(["iam:PassRole"], this.role.roleArn);
    user.addEnvironment({
      TIMER_QUEUE_ARN: this.queue.queueArn,
      DEAD_LETTER_QUEUE_ARN: this.deadLetterQueue.queueArn,
      SCHEDULE_GROUP: this.group.ref,
      SCHEDULER_ROLE_ARN: this.role.roleArn,
    });
  }
}
