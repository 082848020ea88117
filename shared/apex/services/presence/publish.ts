/** RFC 3343 section 4.4. */

import { domainOf } from "../../../core/values/address.ts";
import { byteLength } from "../../../core/values/text.ts";
import { operation } from "../../api/operation.ts";
import { ApexError } from "../../codec/error.ts";
import { formatTuples, OFFLINE, ONLINE, type Publish, readPresenceOperation } from "../../codec/presence.ts";
import { toTake } from "../../rights/decide.ts";
import { indexPresence } from "./attachments.ts";
import { refresh } from "./entry.ts";
import { readSubject } from "./subject.ts";

/** An entry is kept small, because it shares its item with what every attach writes. */
export const MAX_ENTRY_BYTES = 8 * 1024;

function isSameEndpoint(one: string, other: string): boolean {
  const localOf = (identity: string): string => identity.slice(0, identity.indexOf("@") + 1);
  return localOf(one) === localOf(other) && domainOf(one) === domainOf(other);
}

export const publish = operation({
  name: "presence:publish",
  input: (root) => readPresenceOperation(root) as Publish,
  socket: { element: "publish" },

  // Steps 1 to 4.
  read({ context }, { publisher, entry }) {
    if (!isSameEndpoint(publisher, entry.publisher))
      throw new ApexError(503, "the publisher of <publish> is not that of its <presence>");
    return readSubject(context, publisher);
  },
  needs: (_call, _request, { guarded }) => [toTake("presence:publish", guarded)],

  repeats: "once",
  async run({ context }, { entry }, { publisher, record }) {
    // An application that sends back the entry as it got it sends the relay's own tuple too.
    const tuples = entry.tuples.filter(({ tupleInfo }) => tupleInfo !== ONLINE && tupleInfo !== OFFLINE);
    const { publisherInfo } = entry;
    const size = byteLength(formatTuples(tuples) + (publisherInfo ?? ""));
    if (size > MAX_ENTRY_BYTES)
      throw new ApexError(554, `the entry has ${size} bytes, which is past the limit of ${MAX_ENTRY_BYTES}`);

    // Steps 5 and 6.
    await indexPresence(context, publisher);
    const publication = { publisher, published: { publisherInfo, tuples }, publishedBy: context.randomId() };
    await refresh(context, record, { publication, replaces: Date.parse(entry.lastUpdate) });
  },
});
