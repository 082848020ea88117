/**
 * The steps of every operation, whichever door it came by. The door has authenticated the caller and checked its
 * rate. Here the request is authorized, then recognised if it is a repeat, and only then run.
 */

import { digest } from "../../core/values/digest.ts";
import { ApexError } from "../codec/error.ts";
import type { Keyed } from "../codec/message-id.ts";
import { demand } from "../rights/decide.ts";
import type { AnyOperation, ApiOperation, Call } from "./operation.ts";
import { type RequestKey, readEarlierResult, runOnce } from "./repeats.ts";

export interface Performed<Output> {
  readonly result: Output;
  /** An earlier try has done the work, and this is its result. */
  readonly isRepeat: boolean;
}

/** A door calls this before it decodes anything, so that a caller without the right learns nothing from a fault. */
export function admitCaller({ openTo = "users" }: AnyOperation, { context, caller }: Call): void {
  demand(context.settings, caller, { to: "call", openTo });
}

/** `reading` is the operation's own `read`, if the door has begun that early. */
export async function perform<Input, Known, Output, Prepared>(
  operation: ApiOperation<Input, Known, Output, Prepared>,
  request: Call,
  input: Input,
  reading?: Promise<Known>,
): Promise<Performed<Output>> {
  const call = actingAs(operation, request, input);
  const { context, caller } = call;
  const key = keyOf(operation, call, input);

  let known: Known;
  try {
    known = (await (reading ?? operation.read?.(call, input))) as Known;
    demand(context.settings, caller, ...operation.needs(call, input, known));
  } catch (error) {
    // The first try may itself be why this one is refused, as when it has deleted the topic.
    const earlier =
      key && error instanceof ApexError ? await readEarlierResult<Output>(context, key) : undefined;
    if (!earlier) throw error;
    return { result: earlier.result, isRepeat: true };
  }

  const preparing = operation.prepare?.(call, input, known, key?.attemptId);
  const run = async (attempt?: Keyed): Promise<Output> => {
    const result = await operation.run({ ...call, attempt }, input, known, (await preparing) as Prepared);
    await operation.confirm?.(call, known);
    return result;
  };
  if (!key) return { result: await run(), isRepeat: false };
  // Lambda must not freeze the preparation if the key turns out to be used.
  const prepared = preparing?.catch(() => {});
  return runOnce(context, { ...key, scope: operation.scope?.(known) }, run).finally(() => prepared);
}

function actingAs<Input>({ actsAs }: Pick<ApiOperation<Input>, "actsAs">, call: Call, input: Input): Call {
  const address = actsAs && (input[actsAs.field] as string | undefined);
  if (!address) return call;
  demand(call.context.settings, call.caller, { to: "act-as", address, doing: actsAs.doing });
  return { ...call, caller: { ...call.caller, address } };
}

/** Keys are scoped to their caller, so that nobody's can displace another's. */
function keyOf(operation: AnyOperation, call: Call, input: unknown): RequestKey | undefined {
  if (call.key === undefined || operation.repeats === "harmless") return undefined;
  const caller = call.caller.address;
  const fingerprint = operation.fingerprint?.(call, input) ?? digest(operation.name, JSON.stringify(input));
  // A message's key stands for that one message. Any other request's tells only its own repeats.
  const id = digest(caller ?? "", call.key, ...(operation.fingerprint ? [] : [fingerprint]));
  // Only HTTP answers a repeat again, so only the results of its operations are worth keeping.
  const keepsResult = operation.http !== undefined;
  return { id, caller, fingerprint, attemptId: digest(id, fingerprint), keepsResult };
}
