/** The operations that read a topic: its history, its members, and who is present. */

import * as v from "valibot";
import { withSource } from "../../../../core/values/json-source.ts";
import { byteLength } from "../../../../core/values/text.ts";
import { CONTENT_FIELDS } from "../../../api/content.ts";
import { field, fields, optional, Text, wholeNumber } from "../../../api/fields.ts";
import { type Call, operation } from "../../../api/operation.ts";
import { PAGE_SIZE } from "../../../codec/topics.ts";
import { element, escapeText } from "../../../codec/xml.ts";
import { type Right, toTake } from "../../../rights/decide.ts";
import { READ_TOPIC } from "../../../rights/guarded.ts";
import { DEFAULT_LIMIT, readHistory } from "../history.ts";
import { readMembers } from "../members.ts";
import { formatPage, formOf, messageAsJson, roomFor } from "../pages.ts";
import { readAnnounced, readPresent, userList } from "../roster.ts";
import { awaitSocketCheck } from "../socket-check.ts";
import { confirmMayRead, type Found, findTopic } from "../standing.ts";
import { requireIncarnation } from "../topic.ts";
import { Deflate, Incarnation, Position, TopicName } from "./fields.ts";

const LIST_BYTES = 240 * 1024;

/** What they all have in common. */
const reading = {
  read: findTopic,
  needs: (_call: Call, _input: unknown, standing: Found): Right[] => [toTake(READ_TOPIC, standing)],
  repeats: "harmless",
  confirm: ({ context, caller }: Call, { topic }: Found): Promise<unknown> =>
    confirmMayRead(context, caller, topic),
} as const;

const history = operation({
  name: "history",
  input: fields({
    topic: TopicName,
    after: optional(Position, "Only messages behind this position."),
    before: optional(Position, "Only messages ahead of this position."),
    limit: optional(
      wholeNumber(1),
      `The most messages, by default ${DEFAULT_LIMIT} and at most ${PAGE_SIZE}.`,
    ),
    incarnation: Incarnation,
    deflate: Deflate,
  }),
  ...reading,
  async run(call, input, { topic }) {
    const { after, before, limit = DEFAULT_LIMIT } = input;
    requireIncarnation(topic, input.incarnation);
    const page = await readHistory(call.context, topic, { after, before, limit, room: roomFor(call, input) });
    return { ...page, incarnation: topic.incarnation };
  },
  socket: {
    element: "history",
    answer: ({ incarnation, ...page }, input, transID, call) =>
      formatPage({ transID, incarnation }, page, formOf(call, input)),
  },
  http: {
    method: "GET",
    path: "/v1/topics/{name}/messages",
    names: { topic: "name", deflate: false },
    summary: "Read a topic's history",
    description:
      "For a member, anyone if the topic is open, or an admin. With `after` the page has the oldest messages that fit, and otherwise the newest.",
    success: {
      status: 200,
      description: "A page, oldest first and without gaps.",
      fields: {
        head: field(Position, "The topic's last position."),
        incarnation: field(Text, "Tells this topic from an earlier or later one of its name."),
        expired: optional(Position, "If some of what was asked for has expired: the last position that has."),
        more: optional(v.literal(true), "The page is short of `limit` because it has reached 1 MiB."),
        messages: v.array(
          v.strictObject({
            position: field(Position, "From 1, without gaps."),
            from: Text,
            time: field(v.number(), "Epoch milliseconds."),
            ...CONTENT_FIELDS,
          }),
        ),
      },
    },
    body: ({ messages, ...rest }) =>
      withSource(rest, "messages", `[${messages.map(messageAsJson).join(",")}]`),
  },
});

const USER_LIST = fields({ topic: TopicName, after: v.optional(Text) });

const members = operation({
  name: "members",
  input: USER_LIST,
  ...reading,
  run: async ({ context }, _input, { topic }) => (await readMembers(context, topic)).sort(),
  socket: {
    element: "members",
    answer: (users, { after }, transID) => formatUsers("members", users, after, transID),
  },
  http: {
    method: "GET",
    path: "/v1/topics/{name}/members",
    names: { topic: "name", after: false },
    summary: "List a topic's members",
    description: "For whoever may read the topic.",
    success: {
      status: 200,
      description: "All of them, sorted. The owner is one.",
      fields: { members: v.array(Text) },
    },
    body: (users) => ({ members: users }),
  },
});

const present = operation({
  name: "present",
  input: USER_LIST,
  ...reading,
  async run({ context }, _input, { topic }) {
    await awaitSocketCheck(context, topic.name);
    return readPresent(context, topic);
  },
  socket: {
    element: "present",
    answer: (users, { after }, transID) => formatUsers("present", users, after, transID),
  },
});

const roster = operation({
  name: "roster",
  input: fields({ topic: TopicName, incarnation: Incarnation }),
  ...reading,
  async run({ context }, { incarnation }, { topic }) {
    requireIncarnation(topic, incarnation);
    return { ...(await readAnnounced(context, topic)), incarnation: topic.incarnation };
  },
  socket: {
    element: "roster",
    answer: ({ incarnation, version, users }, _input, transID) =>
      element("roster", { transID, incarnation, version }, userList("present", users)),
  },
});

export const READING = [history, members, present, roster];

/** `users` are in order. The element has those behind `after` that fit, and says if there are more. */
function formatUsers(name: string, users: readonly string[], after = "", transID?: number): string {
  const rest = users.filter((user) => user > after);
  let room = LIST_BYTES;
  const page = rest.filter((user) => {
    room -= byteLength(escapeText(user)) + 1;
    return room >= 0;
  });
  return element(
    name,
    { transID, more: page.length < rest.length || undefined },
    escapeText(page.join("\n")),
  );
}
