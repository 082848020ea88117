/** `doctor` checks the AWS account before a deploy, and the stack's health after one. */

import { Command } from "commander";
import { findDeploymentIfAny } from "../deployment.ts";
import { type Check, findingOf } from "../doctor/finding.ts";
import { EXIT } from "../failure.ts";
import { examples, print, remark } from "../output.ts";

interface Options {
  readonly account?: boolean;
  readonly region?: string;
  readonly qualifier: string;
}

const LABELS = { ok: "ok     ", warning: "WARNING", failed: "FAILED " } as const;

export function doctor(): Command {
  return new Command("doctor")
    .description("check the AWS account before a deploy, and the stack's health after one")
    .option("--account", "check only the account, even if there is a deployment")
    .option("--region <region>", "the Region to check (default: the stack's, or your profile's)")
    .option("--qualifier <text>", "the CDK bootstrap's qualifier", "hnb659fds")
    .addHelpText("after", examples("apex-wos doctor", "apex-wos doctor --account --region eu-west-1"))
    .action(run);
}

async function run({ account, region, qualifier }: Options, command: Command): Promise<void> {
  const deployment = account ? undefined : findDeploymentIfAny(command);
  if (!deployment && command.optsWithGlobals().local)
    throw new Error('The local stack is not running. Start it with "apex-wos dev".');
  const checks: Check[] = [];
  if (!deployment?.isLocal) {
    const { accountChecks } = await import("../doctor/account.ts");
    checks.push(...accountChecks({ region: region ?? deployment?.aws.region, qualifier }));
  }
  if (deployment) checks.push(...(await import("../doctor/health.ts")).healthChecks(deployment));

  for (const check of checks) {
    const finding = await findingOf(check);
    print(command, { check: check.name, ...finding }, [
      `${LABELS[finding.verdict]} ${check.name}: ${finding.detail}`,
      ...(finding.verdict === "ok" ? [] : [`        ${finding.remedy}`]),
    ]);
    if (finding.verdict !== "failed") continue;
    process.exitCode = EXIT.error;
    if (check.isBasis) return remark("The other checks depend on that one.");
  }
  if (deployment?.isLocal) remark('This is the local stack. "doctor --account" checks your AWS account.');
  else if (!deployment && !account) remark("No deployment was found, so only the account was checked.");
}
