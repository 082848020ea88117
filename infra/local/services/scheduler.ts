/** The stand-in for EventBridge Scheduler. */

import { randomInt } from "node:crypto";
import { ACCOUNT, arn } from "../account.ts";
import type { Cancel } from "../clock.ts";
import type { Cloud } from "../cloud.ts";
import type { ScheduleInfo } from "../types.ts";
import {
  type AwsRequest,
  type AwsResponse,
  inputOf,
  json,
  type Operation,
  outputOf,
  type Service,
  ServiceError,
  unsupported,
} from "./service.ts";
import { queueNameOf, sqsRequest } from "./sqs.ts";

interface Definition {
  readonly GroupName?: string;
  readonly ClientToken?: string;
  readonly ScheduleExpression?: string;
  readonly ScheduleExpressionTimezone?: string;
  readonly FlexibleTimeWindow?: { readonly Mode?: string };
  readonly ActionAfterCompletion?: string;
  readonly Target?: Target;
}

interface Target {
  readonly Arn: string;
  readonly RoleArn: string;
  readonly Input?: string;
  readonly DeadLetterConfig?: { readonly Arn?: string };
  readonly SqsParameters?: { readonly MessageGroupId?: string };
}

interface Schedule {
  readonly info: ScheduleInfo;
  readonly definition: Definition;
  readonly cancel: Cancel;
}

type Surroundings = Pick<Cloud, "clock" | "door" | "iam" | "log" | "sqs" | "journal">;

const PRINCIPAL = "scheduler.amazonaws.com";
const NAME = /^[\w.-]{1,64}$/;
const AT = /^at\((\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)\)$/;
const LATEST_MS = 59_000;

/** EventBridge Scheduler, as far as one-time schedules that send to SQS. */
export class Scheduler implements Service {
  readonly denial = { status: 403, code: "AccessDeniedException" };
  private readonly cloud: Surroundings;
  private readonly lateMs?: number;
  private readonly groups = new Set(["default"]);
  private readonly byArn = new Map<string, Schedule>();

  constructor(cloud: Surroundings, lateMs?: number) {
    this.cloud = cloud;
    this.lateMs = lateMs;
  }

  createGroup(name: string): string {
    this.groups.add(name);
    return groupArn(name);
  }

  schedules(): ScheduleInfo[] {
    return [...this.byArn.values()].map(({ info }) => info).sort((a, b) => a.at - b.at);
  }

  read(request: AwsRequest): Operation {
    const [, path, query] = /^\/schedules\/([^/?]+)(?:\?(.*))?$/.exec(request.url) ?? [];
    const action = { POST: "CreateSchedule", GET: "GetSchedule", DELETE: "DeleteSchedule" }[request.method];
    if (!path || !action) throw unsupported(request);
    const name = decodeURIComponent(path);
    const definition = inputOf<Definition>(request);
    const group = definition.GroupName ?? new URLSearchParams(query).get("groupName") ?? "default";
    const resource = scheduleArn(group, name);
    const own = { action: `scheduler:${action}`, resource };

    if (action === "CreateSchedule") {
      const role = definition.Target?.RoleArn ?? "";
      const passRole = {
        action: "iam:PassRole",
        resource: role,
        context: { "iam:PassedToService": PRINCIPAL },
      };
      return { action, needs: [own, passRole], serve: async () => this.create(group, name, definition) };
    }
    const serve = async (): Promise<AwsResponse> => {
      const schedule = this.byArn.get(resource);
      if (!schedule)
        throw new ServiceError(404, "ResourceNotFoundException", `There is no schedule ${name}.`);
      if (action === "GetSchedule") return json(200, { ...schedule.definition, Name: name, Arn: resource });
      schedule.cancel();
      this.byArn.delete(resource);
      this.cloud.journal?.set(`schedule ${resource}`);
      return json(200, {});
    };
    return { action, needs: [own], serve };
  }

  private create(group: string, name: string, definition: Definition): AwsResponse {
    if (!NAME.test(name)) throw invalid("A schedule's name is 1 to 64 of 0-9A-Za-z_.-");
    if (!this.groups.has(group))
      throw new ServiceError(404, "ResourceNotFoundException", `There is no group ${group}.`);
    const ScheduleArn = scheduleArn(group, name);
    const existing = this.byArn.get(ScheduleArn);
    if (existing) {
      const isRetry = definition.ClientToken && definition.ClientToken === existing.definition.ClientToken;
      if (isRetry) return json(200, { ScheduleArn });
      throw new ServiceError(409, "ConflictException", `Schedule ${name} exists already.`);
    }

    const at = timeOf(definition);
    const target = definition.Target;
    if (!target?.Arn?.startsWith("arn:aws:sqs:"))
      throw invalid("The local Scheduler's only targets are queues.");
    const source = { "aws:SourceAccount": ACCOUNT, "aws:SourceArn": groupArn(group) };
    if (!this.cloud.iam.mayAssume(PRINCIPAL, target.RoleArn, source)) {
      throw invalid(`The role ${target.RoleArn} does not trust ${PRINCIPAL} for this group.`);
    }

    const firesAt = at + (this.lateMs ?? randomInt(LATEST_MS + 1));
    const info = { name, group, at, firesAt, input: target.Input ?? "" };
    this.cloud.journal?.set(`schedule ${ScheduleArn}`, { definition, info });
    this.pend(ScheduleArn, { definition, info });
    return json(200, { ScheduleArn });
  }

  /** What fell due while the stack was stopped fires at once. */
  restore(): void {
    for (const [name, schedule] of this.cloud.journal?.under<Omit<Schedule, "cancel">>("schedule ") ?? [])
      this.pend(name, schedule);
  }

  private pend(ScheduleArn: string, { definition, info }: Omit<Schedule, "cancel">): void {
    const { clock, journal } = this.cloud;
    const cancel = clock.at(info.firesAt, () => {
      if (definition.ActionAfterCompletion === "DELETE") this.byArn.delete(ScheduleArn);
      void clock.hold(
        this.fire(info.name, definition.Target as Target).then(() => journal?.set(`schedule ${ScheduleArn}`)),
      );
    });
    this.byArn.set(ScheduleArn, { definition, cancel, info });
  }

  /** Sends to the target or, failing that, to its dead-letter queue. */
  private async fire(name: string, target: Target): Promise<void> {
    const { door, sqs, log } = this.cloud;
    const caller = { name: "scheduler", principal: target.RoleArn };
    for (const queue of [target.Arn, target.DeadLetterConfig?.Arn ?? []].flat()) {
      const input = {
        QueueUrl: sqs.urlOf(queueNameOf(queue)),
        MessageBody: target.Input,
        ...target.SqsParameters,
      };
      try {
        return outputOf(await door.call(caller, "sqs", sqsRequest("SendMessage", input)));
      } catch (error) {
        log("scheduler", "error", `Schedule ${name} could not send to ${queue}: ${(error as Error).message}`);
      }
    }
  }
}

function timeOf({
  ScheduleExpression = "",
  ScheduleExpressionTimezone = "UTC",
  FlexibleTimeWindow,
}: Definition): number {
  const at = Date.parse(`${AT.exec(ScheduleExpression)?.[1]}Z`);
  if (Number.isNaN(at) || ScheduleExpressionTimezone !== "UTC" || FlexibleTimeWindow?.Mode !== "OFF") {
    throw invalid("The local Scheduler takes only at(yyyy-mm-ddThh:mm:ss), in UTC, with no flexible window.");
  }
  // AWS does not say what becomes of such a schedule, so nothing may depend on it.
  if (at < Date.now()) throw invalid(`${ScheduleExpression} lies in the past.`);
  return at;
}

function groupArn(group: string): string {
  return arn("scheduler", `schedule-group/${group}`);
}

function scheduleArn(group: string, name: string): string {
  return arn("scheduler", `schedule/${group}/${name}`);
}

function invalid(message: string): ServiceError {
  return new ServiceError(400, "ValidationException", message);
}
