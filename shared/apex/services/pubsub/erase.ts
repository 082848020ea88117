/** Taking a user who is being erased out of its topics. What it has published stays until that expires. */

import { belongingsPartition, ERASED_AT_ONCE } from "../../../core/identity/belongings.ts";
import { all } from "../../../core/runtime/context.ts";
import { type Job, untilGone } from "../../../core/runtime/jobs.ts";
import { baseOf } from "../../../core/values/address.ts";
import type { ApexContext } from "../../relay/service.ts";
import type { Note, StoredNote } from "./notes.ts";
import { expel } from "./removal.ts";
import { noteChange } from "./roster.ts";
import { subscribersPartition, type TopicSubscription } from "./subscribers.ts";
import { topicKey } from "./topic.ts";
import { dropSubscription } from "./unsubscribe.ts";

export async function* eraseFromTopics(context: ApexContext, user: string): Job {
  for (const kind of ["ownership", "subscription", "sponsored", "membership"] as const) {
    const range = { pk: belongingsPartition(user), prefix: `${kind}#`, limit: ERASED_AT_ONCE };
    yield* untilGone<StoredNote>(context, range, async (notes) => {
      await all(notes.map((note) => forgetNote(context, user, note)));
      await context.table.writeMany([], notes);
    });
  }
}

/** A topic that the user owned stays for its other members, and from then on only an admin manages it. */
async function forgetNote(
  context: ApexContext,
  user: string,
  { kind, topic: name, id }: Note,
): Promise<void> {
  const { table } = context;
  if (kind === "ownership") {
    await table.update(topicKey(name), { set: { owner: undefined } }, [["incarnation", "=", id]]);
  } else if (kind === "subscription" || kind === "sponsored") {
    const subscription = await table.get<TopicSubscription>({ pk: subscribersPartition(name), sk: id });
    const isHis = [subscription?.subscriber, subscription?.sponsor].some(
      (each) => each && baseOf(each) === user,
    );
    if (subscription && isHis) await dropSubscription(context, name, subscription);
    await noteChange(context, name);
  } else {
    await expel(context, { name, incarnation: id }, [user]);
  }
}
