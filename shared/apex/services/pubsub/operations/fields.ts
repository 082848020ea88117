/** The fields that several operations on topics have. */

import * as v from "valibot";
import { Flag, field, optional, Text, wholeNumber } from "../../../api/fields.ts";
import { checkTopicName } from "../../../codec/topics.ts";

export const TopicName = field(
  v.pipe(
    Text,
    v.transform((name) => checkTopicName(name)),
    v.string(),
  ),
  "The topic's name: 1 to 128 of `A-Za-z0-9._-`.",
);

export const Position = wholeNumber(0, Number.MAX_SAFE_INTEGER);

export const MEMBER_ELEMENTS = { field: "members", element: "member", attribute: "identity" };

export const Incarnation = optional(
  Text,
  "From an earlier answer. The request is refused if another topic has the name now.",
);

export const Deflate = optional(Flag, "A large page may come deflated.");
