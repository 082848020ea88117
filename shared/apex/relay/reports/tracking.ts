/** A sender without a socket cannot be sent reports, so those that it asked for are filed for it to look up. */

import { noteBelonging } from "../../../core/identity/belongings.ts";
import { keyKind } from "../../../core/keys.ts";
import { DAY } from "../../../core/limits.ts";
import { allOf } from "../../../core/runtime/context.ts";
import { type Stored, type Table, ttlAt } from "../../../core/table.ts";
import { domainOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import { inlineRoot } from "../../codec/content.ts";
import { ApexError, refusal } from "../../codec/error.ts";
import { parseOperation } from "../../codec/operations.ts";
import { readStatusResponse } from "../../codec/report.ts";
import { type Data, FILED_TRANS_IDS, type Status, type StatusResponse } from "../../codec/types.ts";
import type { Copy } from "../copy.ts";
import type { ApexContext } from "../service.ts";

const KEEP_MS = 30 * DAY;
const MAX_TEXT = 500;
const MAX_COLLISIONS = 8;

export interface FiledOutcome extends Status {
  readonly recipient: string;
}

interface Tracked extends Stored {
  /** Absent once the sender has been erased. */
  readonly sender?: string;
  readonly recipients: readonly string[];
  /** Tells a repeat of the message from another that has drawn the same transID. */
  readonly seed: string;
  readonly [slot: `outcome:${string}`]: Status | undefined;
}

const trackedKey = keyKind("tracked#* outcomes", {
  erased: "through its sender's belongings",
  stays: "30 days for a recipient, as it is the sender's record",
});

function idOf(sender: string, transID: number): string {
  return digest(sender, String(transID));
}

function slotOf(recipient: string): `outcome:${string}` {
  return `outcome:${digest(recipient)}`;
}

/** Chooses the transID under which a message's reports will be filed. One `seed` always gives the same. */
export async function openTracking(
  { table, clock }: ApexContext,
  sender: string,
  recipients: readonly string[],
  seed: string,
): Promise<{ id: string; transID: number }> {
  const until = clock.now() + KEEP_MS;
  for (let collision = 0; collision < MAX_COLLISIONS; collision++) {
    const draw = Buffer.from(digest(seed, String(collision)), "base64url").readUInt32BE();
    const transID = FILED_TRANS_IDS.from + (draw % FILED_TRANS_IDS.count);
    const id = idOf(sender, transID);
    const [tracked] = await allOf(
      table.update<Tracked>(trackedKey(id), { setIfAbsent: { sender, recipients, seed, ttl: ttlAt(until) } }),
      noteBelonging(table, sender, { kind: "tracked", name: id }, until),
    );
    if (tracked?.seed === seed) return { id, transID };
  }
  throw refusal("busy", `${sender} is tracking too many messages`);
}

/** An empty item stays, so that reports that are still to come are dropped, and not held for the erased sender. */
export async function eraseTracking({ table, clock }: ApexContext, id: string): Promise<void> {
  const ttl = ttlAt(clock.now() + KEEP_MS);
  await table.put<Tracked>({ ...trackedKey(id), recipients: [], seed: "", ttl });
}

/** The outcomes that are known so far, in the order of the recipients. */
export async function readTracking(
  table: Table,
  id: string,
): Promise<{ sender: string; outcomes: FiledOutcome[] } | undefined> {
  const tracked = await table.get<Tracked>(trackedKey(id));
  if (!tracked?.sender) return undefined;
  const outcomes = tracked.recipients.flatMap((recipient) => {
    const status = tracked[slotOf(recipient)];
    return status ? { recipient, ...status } : [];
  });
  return { sender: tracked.sender, outcomes };
}

/** Whether the copy may be a report to be filed. It makes no call, and parses nothing. */
export function mayBeFiled({ originator, recipient, payload }: Copy, ownDomain: string): boolean {
  if (!originator.startsWith("apex=report@") || domainOf(recipient) !== ownDomain) return false;
  return Number(/<statusResponse\s[^>]*transID=.(\d+)/.exec(payload)?.[1]) >= FILED_TRANS_IDS.from;
}

/** False if no such message is tracked, so that the report is a socket's after all. */
export async function fileReport(table: Table, { recipient: sender, payload }: Copy): Promise<boolean> {
  const response = responseIn(payload);
  const key = response && trackedKey(idOf(sender, response.transID));
  const tracked = key && (await table.get<Tracked>(key));
  if (!tracked) return false;
  const slots = response.destinations
    .filter(({ identity }) => tracked.recipients.includes(identity))
    .map(({ identity, code, text }) => [
      slotOf(identity),
      { code, text: text.slice(0, MAX_TEXT).replace(/\p{Cs}/gu, "") },
    ]);
  if (slots.length > 0)
    await table.update(key, { setIfAbsent: Object.fromEntries(slots) }, [["sender", "present"]]);
  return true;
}

/** A peer's report service may send anything. */
function responseIn(payload: string): StatusResponse | undefined {
  try {
    const root = inlineRoot(parseOperation(payload) as Data);
    return root && readStatusResponse(root);
  } catch (error) {
    if (error instanceof ApexError) return undefined;
    throw error;
  }
}
