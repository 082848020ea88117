/** Monthly bills, worked out from the costs of single things. */

import { sum } from "../../shared/core/values/lists.ts";
import { money, type Table } from "../findings.ts";
import { dollars, IOT_CORE_PRICES, METRIC_PRICE, MILLION } from "./prices.ts";

const MINUTES = 730 * 60;
/** Lambda keeps at most five long polls of 20 s open on a quiet queue. */
const POLLS_PER_MINUTE = 5 * 3;
const METRICS = 5;
/** The gateway's cut. */
const MINUTES_PER_CONNECTION = 120;
/** While they are empty and nothing calls them. */
const FREE_AT_REST =
  /^(AWS::(ApiGatewayV2|IAM|Logs|S3|SQS|Scheduler|CDK)::\w+|AWS::Lambda::(Function|Permission)|AWS::DynamoDB::Table|Custom::\w+|AWS::CloudFormation::CustomResource)$/;

type PerMillion = Readonly<Record<keyof typeof IOT_CORE_PRICES, number>>;

/** In dollars. */
export interface UnitCosts {
  readonly idle: number;
  /** Connecting, attaching and leaving, once. */
  readonly connecting: number;
  readonly keepAlive: number;
  readonly sparse: PerMillion;
  readonly single: PerMillion;
  readonly streaming: PerMillion;
}

const SIZES = [
  { name: "10 connections; 100,000 messages, minutes apart", connections: 10, millions: 0.1, pace: "sparse" },
  { name: "1,000 connections; 30 million, one at a time", connections: 1000, millions: 30, pace: "single" },
  {
    name: "10,000 connections; 3,000 million, streaming",
    connections: 10_000,
    millions: 3000,
    pace: "streaming",
  },
] as const;

/** What a template's resources cost by existing. */
export function idleMonth(resourceTypes: readonly string[]): number {
  return sum(resourceTypes, (type) => {
    if (type === "AWS::Lambda::EventSourceMapping")
      return dollars([{ queueRequest: POLLS_PER_MINUTE * MINUTES }]);
    if (FREE_AT_REST.test(type)) return 0;
    throw new Error(`No price is stated for ${type}.`);
  });
}

export function monthlyTable(costs: UnitCosts): Table {
  const perMinute = dollars([{ connectionMinute: 1 }]) + costs.connecting / MINUTES_PER_CONNECTION;
  const half = ({ live, held }: PerMillion): number => (live + held) / 2;
  const rows = SIZES.map(({ name, connections, millions, pace }) => {
    const parts = [
      millions * half(costs[pace]),
      connections * MINUTES * perMinute,
      // Traffic takes a keep-alive's place, and a stream leaves no minute without it.
      (millions * MILLION > connections * MINUTES ? 0 : connections * MINUTES) * costs.keepAlive,
      costs.idle + METRICS * METRIC_PRICE,
    ];
    return [name, ...[sum(parts, Number), ...parts, millions * half(IOT_CORE_PRICES)].map(money)];
  });
  return [
    ["A month", "Total", "Messages", "Connections", "Keep-alives", "Polling, metrics", "IoT Core's messages"],
    ...rows,
  ];
}
