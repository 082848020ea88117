/** The operations that create, delete and list topics, and change their members (sections 4.2 to 4.4 of the draft). */

import * as v from "valibot";
import { allOf } from "../../../../core/runtime/context.ts";
import { baseOf } from "../../../../core/values/address.ts";
import { okReply } from "../../../api/datagrams.ts";
import {
  Flag,
  field,
  fields,
  Identity,
  oneOrMore,
  optional,
  Text,
  wholeNumber,
} from "../../../api/fields.ts";
import { callerAddress, operation } from "../../../api/operation.ts";
import { ApexError } from "../../../codec/error.ts";
import { PAGE_SIZE } from "../../../codec/topics.ts";
import { element } from "../../../codec/xml.ts";
import { type Caller, toTake } from "../../../rights/decide.ts";
import { createTopic, deleteTopic, HISTORY_MS } from "../lifecycle.ts";
import { listTopics } from "../listing.ts";
import { addMembers, usersIn } from "../members.ts";
import { expel, hasPlaceIn } from "../removal.ts";
import { findTopic, incarnationOf, readTopicService } from "../standing.ts";
import { review } from "../unsubscribe.ts";
import { MEMBER_ELEMENTS, TopicName } from "./fields.ts";

const create = operation({
  name: "createTopic",
  input: fields({
    topic: TopicName,
    owner: optional(
      Identity,
      "By default the token's user. An admin's topic has no owner unless it names one.",
    ),
    members: optional(
      v.array(Text, "must be a list of addresses"),
      `Up to ${PAGE_SIZE} users besides the owner.`,
    ),
    open: optional(Flag, "Anyone may read and publish."),
    history: optional(
      wholeNumber(...HISTORY_MS, "milliseconds"),
      "For how long a message can be read, by default 7 days.",
    ),
  }),
  actsAs: { field: "owner", doing: "act as" },
  read: ({ context }) => readTopicService(context),
  needs: (_call, _input, service) => [toTake("pubsub:createtopic", service)],
  repeats: "once",
  async run(call, { topic, members = [], open, history }) {
    const creation = { name: topic, owner: call.caller.address, members, open, historyMs: history };
    const created = await createTopic(call, creation);
    return { name: topic, owner: created.owner, open: created.open, history: created.historyMs };
  },
  socket: {
    element: "createtopic",
    children: MEMBER_ELEMENTS,
    answer: (_created, _input, transID) => okReply(transID),
  },
  http: {
    method: "POST",
    path: "/v1/topics",
    names: { topic: "name" },
    summary: "Create a topic",
    description: "For a user, unless `adminsCreateTopics` is set, or an admin.",
    success: {
      status: 201,
      description: "The topic exists, with its members.",
      fields: { name: Text, owner: v.optional(Text), open: v.boolean(), history: v.number() },
    },
  },
});

const remove = operation({
  name: "deleteTopic",
  input: fields({ topic: TopicName }),
  read: (call, input) => allOf(findTopic(call, input), readTopicService(call.context)),
  needs: (_call, _input, [standing, service]) => [toTake("pubsub:deletetopic", standing, service)],
  repeats: "once",
  run: ({ context }, _input, [{ topic }]) => deleteTopic(context, topic),
  socket: { element: "deletetopic" },
  http: {
    method: "DELETE",
    path: "/v1/topics/{name}",
    names: { topic: "name" },
    summary: "Delete a topic with its history and members",
    description: "For its owner or an admin.",
    success: { status: 204, description: "It is gone, and its name is free." },
  },
});

const list = operation({
  name: "listTopics",
  input: fields({ after: v.optional(v.union([v.literal(""), TopicName])) }),
  read: ({ context }) => readTopicService(context),
  needs: (_call, _input, service) => [toTake("pubsub:listtopics", service)],
  repeats: "harmless",
  run: (call, { after }) => listTopics(call.context, callerAddress(call), after),
  socket: {
    element: "listtopics",
    mayBeBare: true,
    answer: ({ names, next }, _input, transID) =>
      element("topiclist", { transID, next }, names.map((name) => element("topic", { name })).join("")),
  },
});

const MEMBERSHIP = fields({
  topic: TopicName,
  members: field(
    v.pipe(
      oneOrMore(Text, "must be an address"),
      v.transform((addresses) => usersIn(addresses)),
    ),
    "A user's whole address, with no subaddress.",
  ),
});
const MEMBER_ROUTE = {
  path: "/v1/topics/{name}/members/{address}",
  names: { topic: "name", members: "address" },
};

const addMember = operation({
  name: "addMember",
  input: MEMBERSHIP,
  read: findTopic,
  needs: (_call, _input, standing) => [toTake("pubsub:addmember", standing)],
  repeats: "once",
  scope: incarnationOf,
  run: ({ context }, { members }, { topic }) => addMembers(context, topic, members),
  socket: { element: "addmember", children: MEMBER_ELEMENTS },
  http: {
    method: "PUT",
    ...MEMBER_ROUTE,
    summary: "Add a member",
    description: "For the owner or an admin. It can be repeated.",
    success: { status: 204, description: "The user is a member." },
  },
});

/** Anyone may leave, even one who is no member, since that may be a repeat whose first answer was lost. */
function isLeaving({ address }: Caller, users: readonly string[]): boolean {
  return address !== undefined && users.length === 1 && users[0] === baseOf(address);
}

const removeMember = operation({
  name: "removeMember",
  input: MEMBERSHIP,
  read: findTopic,
  needs: ({ caller }, { members }, standing) =>
    isLeaving(caller, members) ? [] : [toTake("pubsub:removemember", standing)],
  repeats: "once",
  scope: incarnationOf,
  async run({ context, caller }, { members }, standing) {
    const { topic } = standing;
    if (topic.owner && members.includes(topic.owner))
      throw new ApexError(553, `${topic.owner} owns the topic ${topic.name}, and cannot be removed from it`);
    // An earlier try may have removed the membership, and died before it had ended the subscriptions.
    const hasLeft = isLeaving(caller, members) && !members.some((user) => hasPlaceIn(standing, user));
    await (hasLeft ? review : expel)(context, topic, members);
  },
  socket: { element: "removemember", children: MEMBER_ELEMENTS },
  http: {
    method: "DELETE",
    ...MEMBER_ROUTE,
    summary: "Remove a member",
    description: "For the owner, an admin or that member. It can be repeated. The owner cannot be removed.",
    success: { status: 204, description: "The user is no member, and gets nothing more of a private topic." },
  },
});

export const MANAGING = [create, remove, list, addMember, removeMember];
