/** Making room in a full group of tabs, by finding those whose clients have vanished without closing their sockets. */

import { holdingsOf } from "../../core/connection/holdings.ts";
import { silentAmong } from "../../core/connection/liveness.ts";
import { patiently } from "../../core/connection/patience.ts";
import { SECOND } from "../../core/limits.ts";
import { type Mailbox, type Member, membersOf, readRecord } from "../../core/mailbox/index.ts";
import { all } from "../../core/runtime/context.ts";
import { POSITIVE } from "../codec/attributes.ts";
import { formatOperation } from "../codec/operations.ts";
import { formatDeliveryId, socketTag } from "../relay/delivery-id.ts";
import { detach, detachAll } from "../relay/endpoints.ts";
import { postParts } from "../relay/post.ts";
import type { ApexContext } from "../relay/service.ts";

const ANSWER_WITHIN_MS = 4 * SECOND;
const POLL_MS = 250;

/** Asks the tabs that have long been silent for an answer, and closes those that give none. False if all are alive. */
export async function closeVanishedTabs(context: ApexContext, mailbox: Mailbox): Promise<boolean> {
  const { table, clock, sockets } = context;
  let silent = await silentAmong(context, membersOf(await readRecord(table, mailbox.id)));
  await all(silent.map((member) => askForAnswer(context, member)));
  const deadline = clock.now() + ANSWER_WITHIN_MS;
  while (silent.length > 0 && clock.now() < deadline) {
    await clock.sleep(POLL_MS);
    silent = await silentAmong(context, silent);
  }
  await all(
    silent.map(async ({ connection, epoch }) => {
      await sockets.apex.close(connection);
      await detach(context, mailbox.id, epoch);
      await detachAll(context, connection);
    }),
  );
  return silent.length > 0;
}

/** Every client answers a `terminate`, and one whose transID names nothing ends nothing (RFC 3340 section 4.4.3). */
async function askForAnswer(context: ApexContext, member: Member): Promise<void> {
  const inUse = new Set((await holdingsOf(context, member.connection)).map(({ ref }) => ref));
  let transID = POSITIVE[1];
  while (inUse.has(String(transID))) transID--;
  const socket = socketTag(member.connection);
  const id = formatDeliveryId({ kind: "plain", socket, copy: context.randomId(), signOfLife: "demanded" });
  const text = "this ends nothing; answer it to keep your place";
  const payload = formatOperation({ type: "terminate", transID, code: 250, text });
  await postParts(context, member, [{ kind: "MSG", id, payload }], patiently);
}
