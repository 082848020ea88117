/** `invoke` calls a function of the user's own app on the local stack. */

import { Command } from "commander";
import { findDeployment } from "../deployment.ts";
import { decodeText, readBytes, STDIN } from "../input.ts";
import { examples, print } from "../output.ts";

const MAX_EVENT_BYTES = 6 * 1024 * 1024;

export function invoke(): Command {
  return new Command("invoke")
    .description("call a function of your own app on the local stack, and print what it returns")
    .argument("<function>", "its construct's id")
    .argument("[event]", "the event as JSON, @FILE, or - for standard input", "{}")
    .addHelpText(
      "after",
      examples(`apex-wos invoke ShipOrder '{"order": 7}'`, "apex-wos invoke ShipOrder @order.json"),
    )
    .action(run);
}

async function run(FunctionName: string, event: string, _options: unknown, command: Command): Promise<void> {
  const { aws, isLocal } = findDeployment(command);
  if (!isLocal) throw new Error('invoke is for the local stack. On AWS, use "aws lambda invoke".');
  const Payload = JSON.stringify(await eventFrom(event));
  const { InvokeCommand, LambdaClient } = await import("@aws-sdk/client-lambda");
  const invoked = await new LambdaClient({ ...aws, maxAttempts: 1 })
    .send(new InvokeCommand({ FunctionName, Payload }))
    .catch((error: Error) => {
      // The usual advice for this error is about deployed stacks.
      throw error.name === "ResourceNotFoundException" ? new Error(error.message) : error;
    });
  const result = JSON.parse(invoked.Payload?.transformToString() || "null");
  if (invoked.FunctionError) throw new Error(`${FunctionName} failed: ${result.errorMessage}`);
  print(command, result, [JSON.stringify(result)]);
}

async function eventFrom(given: string): Promise<unknown> {
  const file = given === STDIN ? STDIN : given.startsWith("@") ? given.slice(1) : undefined;
  const text =
    file === undefined
      ? given
      : decodeText(
          await readBytes(file, MAX_EVENT_BYTES, "is larger than the 6 MiB that Lambda takes."),
          "the event",
        );
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`The event is not JSON (${(error as Error).message}).`);
  }
}
