/** The CloudWatch resources behind the `monitoring` prop. */

import { Duration, Token } from "aws-cdk-lib";
import {
  Alarm,
  AlarmStatusWidget,
  ComparisonOperator,
  Dashboard,
  GraphWidget,
  type IMetric,
  MathExpression,
  Metric,
  type MetricOptions,
  TreatMissingData,
} from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import { FilterPattern, MetricFilter } from "aws-cdk-lib/aws-logs";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import { Construct } from "constructs";
import { LATE_TIMER_MS, METRICS_NAMESPACE } from "../shared/aws/metrics.ts";
import { MINUTE, SECOND, SLOW_ALARM_MS } from "../shared/core/limits.ts";
import type { Count } from "../shared/core/ports.ts";
import type { BundledFunction } from "./bundled-function.ts";
import type { WorkQueue } from "./work-queue.ts";

export interface MonitoringProps {
  readonly domain: string;
  /** At most ten, which is as many metrics as one alarm can add up. */
  readonly functions: readonly BundledFunction[];
  readonly timers: WorkQueue;
  readonly mesh: WorkQueue;
  readonly nearDeadlineMs: number;
  readonly topic?: ITopic;
}

type Watch = readonly [metric: IMetric, threshold: number, description: string];

const COUNTS = [
  "Accepted",
  "Delivered",
  "Expired",
  "Refused",
  "RateLimited",
  "Deferred",
  "SetAside",
  "PresenceUpdates",
] as const;
const TOPIC_COUNTS = ["Published", "TopicPosts"] as const;
const LONGEST_DELAY_MS = 15 * MINUTE;
/** Time for a few attempts, after a timer's delay is over. */
const TIMER_GRACE_MS = 2 * MINUTE;

/** One of the metrics that the functions write. */
export function relayMetric(
  domain: string,
  metricName: Count | "TimerLateness",
  options?: MetricOptions,
): Metric {
  return new Metric({
    namespace: METRICS_NAMESPACE,
    metricName,
    dimensionsMap: { Domain: domain },
    statistic: metricName === "TimerLateness" ? "Maximum" : "Sum",
    ...options,
  });
}

/** A deployment's alarms and dashboard. docs/reference/operations.md says what to do about each. */
export class Monitoring extends Construct {
  readonly alarms: readonly Alarm[];
  readonly dashboard: Dashboard;

  constructor(scope: Construct, id: string, props: MonitoringProps) {
    super(scope, id);
    const { domain, functions, timers, mesh, nearDeadlineMs, topic } = props;
    const [deadTimers, deadMesh] = [deadLettersOf(timers), deadLettersOf(mesh)];
    const failures = failuresOf(functions);
    const logged = this.countLoggedErrors(props);
    const lateness = relayMetric(domain, "TimerLateness");
    const age = timers.queue.metricApproximateAgeOfOldestMessage();
    // A timer waits out its delay in the queue. That time is added to the threshold, so that it does not look like a
    // backlog.
    const tooOldMs =
      (Token.isUnresolved(nearDeadlineMs) ? LONGEST_DELAY_MS : Math.max(nearDeadlineMs, SLOW_ALARM_MS)) +
      TIMER_GRACE_MS;

    const watches: Record<string, Watch> = {
      TimerDeadLetters: [deadTimers, 1, "Timers were given up. Fix the cause, then run apex-wos redrive."],
      MeshDeadLetters: [deadMesh, 1, "Forwarding was given up. Fix the cause, then run apex-wos redrive."],
      FunctionErrors: [failures, 1, "A function threw, timed out or ran out of memory."],
      LoggedErrors: [logged, 1, "A function logged an error. The line gives the cause."],
      LateTimers: [lateness, LATE_TIMER_MS, "A timer ran late, and so did its report or timeout."],
      TimerBacklog: [age, tooOldMs / SECOND, "Timers are due and are not being worked off."],
      SetAside: [
        relayMetric(domain, "SetAside"),
        1,
        "A reader could not handle a message. Run apex-wos set-aside list.",
      ],
      OverdueSweeps: [
        relayMetric(domain, "OverdueSweeps"),
        1,
        "Held data may be near the end of its 14 days in SQS.",
      ],
    };
    this.alarms = Object.entries(watches).map(
      ([name, [metric, threshold, description]]) =>
        new Alarm(this, name, {
          metric,
          threshold,
          alarmDescription: `${domain}: ${description}`,
          comparisonOperator: ComparisonOperator.GREATER_THAN_OR_EQUAL_TO_THRESHOLD,
          evaluationPeriods: 1,
          // An idle deployment has no data points.
          treatMissingData: TreatMissingData.NOT_BREACHING,
        }),
    );
    if (topic) for (const alarm of this.alarms) alarm.addAlarmAction(new SnsAction(topic));

    const graph = (title: string, left: IMetric[]): GraphWidget => new GraphWidget({ title, left, width: 8 });
    const perFunction = (name: string, statistic: string): IMetric[] =>
      functions.map((each) => each.function.metric(name, { statistic, label: each.node.id }));
    const counts = (names: readonly Count[]): IMetric[] => names.map((name) => relayMetric(domain, name));
    this.dashboard = new Dashboard(this, "Dashboard", {
      defaultInterval: Duration.hours(3),
      widgets: [
        [new AlarmStatusWidget({ title: domain, alarms: [...this.alarms], width: 24 })],
        [
          graph("Messages", counts(COUNTS)),
          graph("Timer lateness", [lateness]),
          graph("Oldest timer", [age]),
        ],
        [
          graph("Errors", [failures, logged]),
          graph("Dead letters", [deadTimers, deadMesh]),
          graph("Throttles", perFunction("Throttles", "Sum")),
        ],
        [
          graph("Invocations", perFunction("Invocations", "Sum")),
          graph("Duration, p99", perFunction("Duration", "p99")),
          graph("Concurrency", perFunction("ConcurrentExecutions", "Maximum")),
        ],
        [graph("Topics", counts(TOPIC_COUNTS))],
      ],
    });
  }

  /** Handlers answer most failures and do not throw, so Lambda's own metric misses them. */
  private countLoggedErrors({ domain, functions }: MonitoringProps): Metric {
    // A filter can take dimensions only from the line, so the domain is in the name.
    const metricName = `LoggedErrors/${domain}`;
    for (const { node, function: handler } of functions) {
      new MetricFilter(this, `${node.id}Errors`, {
        logGroup: handler.logGroup,
        filterPattern: FilterPattern.stringValue("$.level", "=", "ERROR"),
        metricNamespace: METRICS_NAMESPACE,
        metricName,
      });
    }
    return new Metric({ namespace: METRICS_NAMESPACE, metricName, statistic: "Sum" });
  }
}

function deadLettersOf({ deadLetterQueue, node }: WorkQueue): Metric {
  return deadLetterQueue.metricApproximateNumberOfMessagesVisible({ label: node.id });
}

function failuresOf(functions: readonly BundledFunction[]): MathExpression {
  const usingMetrics = Object.fromEntries(
    functions.map((each) => [each.node.id.toLowerCase(), each.function.metricErrors()]),
  );
  const expression = `SUM([${Object.keys(usingMetrics).join(", ")}])`;
  return new MathExpression({ expression, usingMetrics, label: "Failed invocations" });
}
