/** The topics that an endpoint may know of (section 4.4 of the draft): the open ones, and those that it is a member of. */

import { belongingsPartition } from "../../../core/identity/belongings.ts";
import { keyKind } from "../../../core/keys.ts";
import type { Key } from "../../../core/table.ts";
import type { ApexContext } from "../../relay/service.ts";
import type { StoredNote } from "./notes.ts";
import { type Membership, memberKey } from "./standing.ts";
import { type Topic, type TopicRef, topicKey } from "./topic.ts";

const openTopicKey = keyKind("topics *", "nobody");
const MOST_AT_ONCE = 500;

/** An open topic's entry in the list. Like a note, it may point to nothing. */
export function listingKey({ name, incarnation }: TopicRef): Key {
  return openTopicKey(`${name} ${incarnation}`);
}

/** In the order of their names. `next` is the `after` of the following page, if there may be one. */
export async function listTopics(
  context: ApexContext,
  actor: string,
  after = "",
): Promise<{ names: string[]; next?: string }> {
  const { table, settings } = context;
  const limit = Math.min(MOST_AT_ONCE, 2 * settings.tuning.pageItems);
  // This character sorts behind the space that follows a name, and before all that a name can go on with.
  const from = `${after}!`;
  const pages = await Promise.all([
    table.query<StoredNote>({ pk: openTopicKey("").pk, after: from, limit }),
    table.query<StoredNote>({
      pk: belongingsPartition(actor),
      prefix: "membership#",
      after: `membership#${from}`,
      limit,
    }),
  ]);
  const [next] = pages
    .flatMap((page) => (page.after === undefined ? [] : (page.items.at(-1)?.topic ?? [])))
    .sort();
  const noted = pages
    .flatMap(({ items }) => items)
    .filter(({ topic }) => next === undefined || topic <= next)
    .map(({ topic: name, id: incarnation }) => ({ name, incarnation }));
  const keys = noted.flatMap((each) => [topicKey(each.name), memberKey(each, actor)]);
  const found = keys.length > 0 ? await table.getMany(keys) : [];
  const known = noted.filter(({ incarnation }, index) => {
    const [topic, member] = found.slice(2 * index) as [Topic?, Membership?];
    return topic?.incarnation === incarnation && (topic.open || member);
  });
  return { names: [...new Set(known.map(({ name }) => name))].sort(), next };
}
