/** `smoke` checks both protocols from end to end, with temporary tokens. */

import { Command } from "commander";
import { SECOND } from "../../shared/core/limits.ts";
import { wait } from "../arguments.ts";
import { remarkOnError } from "../connection.ts";
import { findDeployment } from "../deployment.ts";
import { asFailure, EXIT } from "../failure.ts";
import { examples, print, withoutTokens } from "../output.ts";
import { checkApex, checkWos, type Trial } from "../smoke-checks.ts";
import { stopped, stopSignal } from "../stopping.ts";
import { withTemporaryTokens } from "../temporary-tokens.ts";

const CHECK_MS = 30 * SECOND;
const UNDO_MS = 5 * SECOND;

export function smoke(): Command {
  return new Command("smoke")
    .description("check both protocols from end to end, with temporary tokens")
    .option("--timeout <duration>", "how long each check may take (default: 30s)", wait)
    .addHelpText("after", examples("apex-wos smoke", "apex-wos smoke --outputs cdk-outputs.json"))
    .action(run);
}

async function run({ timeout = CHECK_MS }: { timeout?: number }, command: Command): Promise<void> {
  const deployment = findDeployment(command);
  const interrupted = stopSignal();

  const check: Trial["check"] = async (name, attempt) => {
    interrupted.throwIfAborted();
    const signal = AbortSignal.any([interrupted, AbortSignal.timeout(timeout)]);
    const start = performance.now();
    try {
      const result = await Promise.race([
        attempt(signal),
        stopped(signal).then(() => Promise.reject(signal.reason)),
      ]);
      const ms = Math.round(performance.now() - start);
      print(command, { check: name, ok: true, ms }, [`ok      ${name} (${ms} ms)`]);
      return result;
    } catch (error) {
      const cause = withoutTokens(asFailure(error).message);
      print(command, { check: name, ok: false, cause }, [`FAILED  ${name}: ${cause}`]);
      throw error;
    }
  };

  await withTemporaryTokens(deployment, async (issue) => {
    for (const checks of [checkApex, checkWos]) {
      const undoings: Parameters<Trial["defer"]>[0][] = [];
      await checks({ deployment, issue, check, defer: (undo) => undoings.unshift(undo) }).catch(() => {
        process.exitCode = EXIT.error;
      });
      for (const undo of undoings) await undo(AbortSignal.timeout(UNDO_MS)).catch(remarkOnError);
    }
  });
  interrupted.throwIfAborted();
}
