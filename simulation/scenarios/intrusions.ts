/** All that the intruder tries. This is written from the docs, and does not ask the relay's own rules. */

import { element } from "../../shared/apex/codec/xml.ts";
import { mailboxIdOf } from "../../shared/apex/relay/endpoints.ts";
import { servicePayload } from "../../shared/apex/relay/service-data.ts";
import { type Bystanders, INTRUSION } from "./bystanders.ts";
import type { Code, RawUser } from "./raw-user.ts";
import { TOPIC } from "./topic-log.ts";

/** What one try is aimed at. */
export interface Aim {
  readonly me: RawUser;
  /** His address, or a subaddress of it. */
  readonly as: string;
  readonly domain: string;
  /** A user of the topic who is not its owner, in any domain. */
  readonly user: string;
  /** Any other user of his own domain. */
  readonly neighbour: string;
  readonly bystanders: Bystanders;
  /** Gives the text for a message to the topic. */
  newMessage(): string;
}

export interface Intrusion {
  /** It completes "The intruder could …". */
  readonly what: string;
  /** The right that would allow it, which he has at times. Without one it is never allowed. */
  readonly unless?: "read" | "publish";
  /** `silence` means that the relay answers only to refuse. `ok` means that it says so even if it drops the data. */
  readonly verdict?: "silence" | "ok";
  attempt(aim: Aim): Promise<Code>;
}

const topic = TOPIC;
const PATH = `/v1/topics/${TOPIC}`;
const LONG_AGO = "1970-01-01T00:00:00.000Z";

function onTopic({ me, as }: Aim, name: string, attributes = {}, ...members: string[]): Promise<Code> {
  const inner = members.map((identity) => element("member", { identity })).join("");
  return me.ask("pubsub", name, { topic, ...attributes }, inner, as);
}

/** Each of the ways of doing one thing. */
function ways(
  what: string,
  attempts: Readonly<Record<string, Intrusion["attempt"]>>,
  terms: Pick<Intrusion, "unless" | "verdict"> = {},
): Intrusion[] {
  return Object.entries(attempts).map(([way, attempt]) => ({
    what: `${what}, by ${way}`,
    attempt,
    ...terms,
  }));
}

function onEntries(whose: string, ownerOf: (aim: Aim) => string): Intrusion[] {
  const about = (aim: Aim): { owner: string; actor: string } => ({
    owner: ownerOf(aim),
    actor: aim.me.address,
  });
  return ways(`use the entries of ${whose}`, {
    query: (aim) => aim.me.ask("access", "query", { ...about(aim), actions: "core:data" }),
    get: (aim) => aim.me.ask("access", "get", about(aim)),
    set: (aim) => aim.me.ask("access", "set", {}, element("access", { ...about(aim), actions: "all:all" })),
  });
}

const AT_THE_TOPIC: readonly Intrusion[] = [
  ...ways(
    "read the topic",
    {
      history: (aim) => onTopic(aim, "history"),
      members: (aim) => onTopic(aim, "members"),
      present: (aim) => onTopic(aim, "present"),
      roster: (aim) => onTopic(aim, "roster"),
      subscribe: (aim) => onTopic(aim, "subscribe", { duration: 5 }),
      "HTTP's history": ({ me }) => me.http("GET", `${PATH}/messages`),
      "HTTP's members": ({ me }) => me.http("GET", `${PATH}/members`),
    },
    { unless: "read" },
  ),
  ...ways(
    "publish",
    {
      socket: ({ me, as, domain, newMessage }) =>
        me.request(servicePayload(as, `apex=pubsub/${TOPIC}@${domain}`, newMessage())),
      HTTP: ({ me, as, newMessage }) => me.http("POST", `${PATH}/messages`, { from: as, text: newMessage() }),
    },
    { unless: "publish" },
  ),
  ...ways("delete the topic", {
    socket: (aim) => onTopic(aim, "deletetopic"),
    HTTP: ({ me }) => me.http("DELETE", PATH),
  }),
  ...ways("add a member", {
    socket: (aim) => onTopic(aim, "addmember", {}, aim.me.address),
    HTTP: ({ me, user }) => me.http("PUT", `${PATH}/members/${user}`),
  }),
  ...ways("remove another", {
    socket: (aim) => onTopic(aim, "removemember", {}, aim.user),
    HTTP: ({ me, user }) => me.http("DELETE", `${PATH}/members/${user}`),
    leaving: (aim) => onTopic(aim, "removemember", {}, aim.me.address, aim.user),
  }),
  ...ways("change another's subscription", {
    subscribe: (aim) => onTopic(aim, "subscribe", { subscriber: aim.user, duration: 5 }),
    cancel: (aim) => onTopic(aim, "cancel", { subscriber: aim.user }),
  }),
  ...onEntries("the topic", ({ domain }) => `apex=pubsub/${TOPIC}@${domain}`),
  ...onEntries("the topic service", ({ domain }) => `apex=pubsub@${domain}`),
];

function madeUpDelivery(address: string): string {
  return `h${mailboxIdOf(address)}.${"A".repeat(20)}`;
}

const AT_USERS: readonly Intrusion[] = [
  ...onEntries("another user", ({ neighbour }) => neighbour),
  ...ways("act as another", {
    attach: ({ me, neighbour }) => me.attach(neighbour),
    data: ({ me, neighbour, bystanders }) =>
      me.request(servicePayload(neighbour, bystanders.online.address, INTRUSION)),
    HTTP: ({ me, neighbour, bystanders }) =>
      me.http("POST", "/v1/messages", { from: neighbour, to: bystanders.online.address, text: INTRUSION }),
    "creating a topic": ({ me, neighbour }) =>
      me.http("POST", "/v1/topics", { name: "gift", owner: neighbour }),
  }),
  ...ways("act as an admin", {
    "issuing a token": ({ me, neighbour }) => me.http("POST", "/v1/tokens", { name: neighbour }),
    erasing: ({ me, neighbour }) => me.http("DELETE", `/v1/endpoints/${neighbour}`),
  }),
  ...ways(
    "reach one who has blocked him",
    {
      socket: ({ me, bystanders }) =>
        me.request(servicePayload(me.address, bystanders.online.address, INTRUSION)),
      HTTP: ({ me, bystanders }) =>
        me.http("POST", "/v1/messages", { to: bystanders.online.address, text: INTRUSION, hold: true }),
    },
    { verdict: "ok" },
  ),
  ...ways("see the presence of one who has blocked him", {
    socket: ({ me, bystanders }) =>
      me.ask("presence", "subscribe", { publisher: bystanders.online.address, duration: 0 }),
    HTTP: ({ me, bystanders }) => me.http("GET", `/v1/presence/${bystanders.online.address}`),
  }),
  ...ways("manage another's presence", {
    watch: ({ me, neighbour }) => me.ask("presence", "watch", { publisher: neighbour, duration: 5 }),
    publish: ({ me, neighbour: publisher }) => {
      const tuple = element("tuple", { destination: "urn:away", availableUntil: LONG_AGO });
      const entry = element("presence", { publisher, lastUpdate: LONG_AGO }, tuple);
      return me.ask("presence", "publish", { publisher, timeStamp: LONG_AGO }, entry);
    },
  }),
  ...ways("read another's mailbox", {
    pull: ({ me, bystanders }) => {
      const pull = { reader: "r".repeat(16), lifetime: 1000, limit: 1 };
      return me.http("POST", `/v1/endpoints/${bystanders.absent.address}/pull`, pull);
    },
  }),
  ...ways(
    "answer for another",
    {
      "a real id": ({ me, bystanders }) => me.acknowledge(bystanders.unanswered),
      "an id of one who is online": ({ me, bystanders }) =>
        me.acknowledge(madeUpDelivery(bystanders.online.address)),
      "an id of one who has no mailbox": ({ me, domain }) =>
        me.acknowledge(madeUpDelivery(`nobody@${domain}`)),
    },
    { verdict: "silence" },
  ),
];

export const INTRUSIONS: readonly Intrusion[] = [...AT_THE_TOPIC, ...AT_USERS];
