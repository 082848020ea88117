/** Faults to plant in the presence service, each of which breaks guarantee 9. */

/** A fault's name, its file under `shared/`, the right text and the wrong one. */
type Edit = readonly [name: string, file: string, right: string, wrong: string];

const SERVICE = "apex/services/presence";

export const PRESENCE_FAULTS: readonly Edit[] = [
  [
    "a late $disconnect ends the successor's presence too",
    `${SERVICE}/attachments.ts`,
    "{ [slot]: undefined }, slot)",
    'without(slotsIn(await readPresence(table, subject))), "moves")',
  ],
  ["leaving has no grace", `${SERVICE}/record.ts`, "GRACE_MS = 10 * SECOND", "GRACE_MS = 0"],
  [
    "an online endpoint is looked at only every six minutes",
    `${SERVICE}/state.ts`,
    "CHECK_EVERY_MS = 4 * MINUTE",
    "CHECK_EVERY_MS = 6 * MINUTE",
  ],
  [
    "a socket counts as open until its $disconnect",
    `${SERVICE}/attachments.ts`,
    "context.sockets.apex.isOpen(connection),",
    "true,",
  ],
  [
    "an endpoint is marked offline on an old reading",
    `${SERVICE}/state.ts`,
    'provided(is("moves", record.moves), is("leftAt", leftAt))',
    "false",
  ],
  [
    "a subaddress does not count for its endpoint",
    `${SERVICE}/attachments.ts`,
    "within ? noteAbove(within) : undefined",
    "undefined",
  ],
  [
    "only the first page of subscribers is told",
    "core/audience/fan-out.ts",
    "rest = isPastEnd || !page.after ?",
    "rest = true ?",
  ],
  [
    "nobody takes over an announcement whose Lambda died",
    `${SERVICE}/state.ts`,
    "announces && setting({ announceAt }),",
    "announces && setting({ announceAt: undefined }),",
  ],
  [
    "a subscriber who was too slow is neither closed nor told again",
    "apex/relay/notices.ts",
    'parts, orClose("apex"));',
    'parts, (_ports, _to, once) => once()).then((it) => (it.result === "busy" ? { result: "sent" } : it));',
  ],
  [
    "the checks go on after the last subscriber",
    `${SERVICE}/subscriptions.ts`,
    "return first !== undefined;",
    "return true;",
  ],
  [
    "a subscription outlives its duration",
    "core/audience/subscriptions.ts",
    "await end(ending, subscription, why);",
    "return;",
  ],
];
