/** The service at `apex=presence` (RFC 3343 section 4). */

import * as v from "valibot";
import { field, fields, Identity, optional } from "../../api/fields.ts";
import { type ApiService, operation } from "../../api/operation.ts";
import { toTake } from "../../rights/decide.ts";
import { onRepeatTimer } from "./announce.ts";
import { noteDetached } from "./attachments.ts";
import { arrive, check, refresh } from "./entry.ts";
import { erasePresence } from "./erase.ts";
import { subscribe, tellWatchers, terminate, watch } from "./follow.ts";
import { PRESENCE } from "./notices.ts";
import { publish } from "./publish.ts";
import type { CheckTimer } from "./record.ts";
import { readSubject } from "./subject.ts";
import { onDurationTimer, onListTimer } from "./watchers.ts";

/** RFC 3343's poll, without the socket. */
const poll = operation({
  name: "presence",
  input: fields({ address: field(Identity, "An address or a subaddress.") }),
  http: {
    method: "GET",
    path: "/v1/presence/{address}",
    summary: "Tell whether an endpoint is online",
    description:
      "For an admin, or a user to whom the endpoint gives `presence:subscribe`. An address in another domain gets 400 with the code 553.",
    success: {
      status: 200,
      description: "The endpoint's presence. One that is not known is offline.",
      fields: {
        online: field(
          v.boolean(),
          "Whether the endpoint or a subaddress is attached, or was within the last 10 seconds.",
        ),
        lastSeen: optional(
          v.number(),
          "Epoch milliseconds: now if it is online, and absent if it has never been.",
        ),
      },
    },
  },
  read: ({ context }, { address }) => readSubject(context, address),
  needs: (_call, _input, { guarded }) => [toTake("presence:subscribe", guarded)],
  repeats: "harmless",
  async run({ context, caller: { address: subscriber } }, _input, { publisher, record: known }) {
    const record = await refresh(context, known);
    // An admin has no address, and so is no subscriber that watchers could be told of.
    if (subscriber) tellWatchers(context, record, { publisher, subscriber, duration: 0 });
    const { online = false, lastSeen } = record;
    return { online, lastSeen: online ? context.clock.now() : lastSeen };
  },
});

export const presenceService: ApiService = {
  name: PRESENCE,
  operations: [subscribe, watch, publish, terminate, poll],
  timers: {
    "presence-check": { fire: (context, { subject }: CheckTimer) => check(context, subject) },
    "presence-duration": { fire: onDurationTimer },
    "presence-repeat": { fire: onRepeatTimer },
    "presence-list": { fire: onListTimer },
  },
  onAttach: arrive,
  onDetach: noteDetached,
  erase: erasePresence,
};
