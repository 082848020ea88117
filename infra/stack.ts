/** The CDK app of a checkout, which `cdk deploy` and the local stack both synthesize. */

import { App, Stack } from "aws-cdk-lib";
import { ApexWos } from "./apex-wos.ts";
import { propsFromContext } from "./context.ts";
import type { ApexWosProps } from "./props.ts";

/** Props that win over the context. It may add the constructs that they refer to. */
export type Overrides = (stack: Stack) => Partial<ApexWosProps>;

export interface SynthesizeOptions {
  /** Where the cloud assembly goes. By default, where the CDK command asks for it. */
  readonly outdir?: string;
  /** Values as they would be given with `-c`. */
  readonly context?: Record<string, unknown>;
  readonly props?: Overrides;
  /** Runs once the construct exists, for its grants. */
  readonly grants?: (relay: ApexWos) => void;
}

/** Writes the cloud assembly from bundles that are built already, and returns the template's path. */
export function synthesize({ outdir, context, props, grants }: SynthesizeOptions = {}): string {
  const app = new App({
    outdir,
    // The CDK command sets this one by itself. It ties each function in the template to its bundle.
    context: { "aws:cdk:enable-asset-metadata": true, ...context },
    autoSynth: false,
  });
  const stack = addStack(app, props, grants);
  return app.synth().getStackArtifact(stack.artifactId).templateFullPath;
}

/** The stack that `cdk deploy` deploys: one `ApexWos`, configured by the app's context, and its outputs. */
export function addStack(app: App, overrides?: Overrides, grants?: (relay: ApexWos) => void): Stack {
  const stack = new Stack(app, String(app.node.tryGetContext("stackName") ?? "ApexWos"), {
    description: "apex-wos: addressed WebSocket messaging with offline delivery, deadlines and receipts",
  });
  const { domain, ...props } = { ...propsFromContext(stack), ...overrides?.(stack) };
  if (domain === undefined) throw new Error("No domain is set. Name the one to serve: -c domain=example.com");

  const relay = new ApexWos(stack, "Relay", { domain, ...props });
  grants?.(relay);
  relay.addOutputs();
  return stack;
}
