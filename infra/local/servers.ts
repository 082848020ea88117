/** Turns the local stack's `defaultServers` option into functions of the stack. */

import { Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
import { RetentionDays } from "aws-cdk-lib/aws-logs";
import type { ApexWos } from "../apex-wos.ts";
import { BundledFunction } from "../bundled-function.ts";
import type { DefaultServerProps } from "../props.ts";
import type { BuiltServer } from "./cache.ts";

/** Adds the user's handlers to the stack as their own CDK app would. */
export function addServers(
  stack: Stack,
  bundlesDirectory: string,
  servers: readonly BuiltServer[],
): DefaultServerProps[] {
  return servers.map(({ bundle, queueType, version, node }, index) => {
    const server = new BundledFunction(stack, idOf(index), {
      bundlesDirectory,
      bundle,
      description: "A default queue server",
      memorySize: 512,
      logLevel: "INFO",
      timeout: Duration.minutes(15),
      logs: { retention: RetentionDays.ONE_DAY, removalPolicy: RemovalPolicy.DESTROY },
    });
    return { handler: server.function, queueType, version, node };
  });
}

export function grantEndpoints(relay: ApexWos, servers: readonly BuiltServer[]): void {
  for (const [index, { sendsAs }] of servers.entries()) {
    const server = Stack.of(relay).node.findChild(idOf(index)) as BundledFunction;
    if (sendsAs) relay.grantEndpoint(server.function, `${sendsAs}@${relay.domain}`);
  }
}

function idOf(index: number): string {
  return `DefaultServer${index + 1}`;
}
