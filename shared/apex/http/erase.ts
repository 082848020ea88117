/** Erasing a user: first its ways in, and then what is stored for it. Every step can be repeated. */

import {
  type Belonging,
  belongingsPartition,
  type IndexedBelonging,
} from "../../core/identity/belongings.ts";
import { signOutUser } from "../../core/identity/revocation.ts";
import { listedTokensOf } from "../../core/identity/tokens.ts";
import {
  extentOf,
  mailboxKey,
  PARKED,
  purgeLanes,
  purgeParked,
  readMailbox,
  senderTag,
} from "../../core/mailbox/index.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import type { Stored } from "../../core/table.ts";
import { chunks } from "../../core/values/lists.ts";
import { ApexError } from "../codec/error.ts";
import { senderNameKey } from "../handlers/away.ts";
import { endpointMailbox, mailboxIdOf } from "../relay/endpoints.ts";
import { KEPT } from "../relay/kept-answers.ts";
import { route } from "../relay/route.ts";
import { accessKey } from "../services/access/entries.ts";
import { SUBADDRESS } from "../services/presence/attachments.ts";
import { eraseEntry, eraseSubscriptions } from "../services/presence/erase.ts";
import { presenceKey } from "../services/presence/record.ts";
import { POINTER, type Pointer, subscriberKey } from "../services/presence/subscriptions.ts";
import { forgetNote, NOTE_KINDS } from "../services/pubsub/erase.ts";
import type { StoredNote } from "../services/pubsub/notes.ts";
import { revokeInTime } from "./tokens.ts";

const AT_A_TIME = 25;

/** Throws 451 if its time runs out first. Another call then goes on from there. */
export async function eraseUser(context: Context, user: string): Promise<void> {
  const { table, clock } = context;
  const forgetIndexed = (kind: Belonging["kind"]): Promise<void> =>
    untilGone<IndexedBelonging>(context, belongingsPartition(user), `${kind}#`, async (items) => {
      await all(items.map((each) => forget(context, each)));
      await table.writeMany([], items);
    });

  await signOutUser(table, user, clock.now());
  for (const ids of chunks(await listedTokensOf(table, user), AT_A_TIME)) {
    requireTime(context);
    await all(ids.map((name) => forget(context, { kind: "token", name })));
  }
  await forgetIndexed("token");
  await endSubscriptions(context, user);
  for (const kind of ["mailbox", "presence", "access"] as const) {
    await forget(context, { kind, name: user });
    await forgetIndexed(kind);
  }
  for (const kind of NOTE_KINDS)
    await untilGone<StoredNote>(context, belongingsPartition(user), `${kind}#`, async (notes) => {
      await all(notes.map((note) => forgetNote(context, route, user, note)));
      await table.writeMany([], notes);
    });
  await table.delete(senderNameKey(senderTag(user)));
}

async function forget(context: Context, { kind, name }: Belonging): Promise<void> {
  if (kind === "token") await revokeInTime(context, name);
  else if (kind === "access") await context.table.delete(accessKey(name));
  else if (kind === "presence") await forgetPresence(context, mailboxIdOf(name));
  else await emptyMailbox(context, mailboxIdOf(name));
}

async function endSubscriptions(context: Context, user: string): Promise<void> {
  const tally = subscriberKey(user);
  await untilGone<Pointer>(context, tally.pk, POINTER, (items) => eraseSubscriptions(context, route, items));
  await context.table.delete(tally);
}

async function forgetPresence(context: Context, subject: string): Promise<void> {
  await untilGone(context, presenceKey(subject).pk, SUBADDRESS, (items) =>
    context.table.writeMany([], items),
  );
  await eraseEntry(context, route, subject);
}

/** From the purge on nothing is delivered. A sweep then deletes the data, and tells the senders who asked. */
async function emptyMailbox(context: Context, id: string): Promise<void> {
  const mailbox = endpointMailbox(context, id);
  const { pk } = mailboxKey(id);
  const deleteParked = (): Promise<void> =>
    untilGone(context, pk, PARKED, (items) =>
      purgeParked(
        mailbox,
        items.map(({ sk }) => sk.slice(PARKED.length)),
      ),
    );

  // A paused message may go back into its lane meanwhile, or one in a lane be parked.
  await deleteParked();
  const extent = extentOf(await readMailbox(mailbox));
  if (extent) await purgeLanes(mailbox, extent);
  await deleteParked();
  await untilGone(context, pk, KEPT, (items) => context.table.writeMany([], items));
}

/** Gives `remove` the first items of a range, again and again, until there are none. */
async function untilGone<T extends Stored>(
  context: Context,
  pk: string,
  prefix: string,
  remove: (items: T[]) => Promise<void>,
): Promise<void> {
  for (;;) {
    const { items } = await context.table.query<T>({ pk, prefix, limit: AT_A_TIME });
    if (items.length === 0) return;
    requireTime(context);
    await remove(items);
  }
}

function requireTime({ clock, workUntil }: Context): void {
  if (clock.now() >= workUntil) throw new ApexError(451, "there is more to erase; ask again to go on");
}
