/** The shapes that calls and packets share, and how a wrong one is put into words. */

import * as v from "valibot";
import { AddressError, parseDomain } from "../../core/values/address.ts";
import { byteLength, quote } from "../../core/values/text.ts";
import { WosError } from "./error.ts";
import { TIMESTAMP } from "./identifiers.ts";
import { MAX_VERSION_BYTES, TRIPLET_TYPES } from "./types.ts";

export const MAX_HOPS = 16;
export const MAX_SERVERS = 256;
const MAX_SECONDS = 2 ** 31 - 1;

export const Text = v.pipe(
  v.string(),
  v.check((text) => !/\p{Cs}/u.test(text), "has half a surrogate pair, which is not Unicode text"),
);

export const Host = v.pipe(
  v.string(),
  v.rawTransform(({ dataset, addIssue, NEVER }) => {
    try {
      return parseDomain(dataset.value);
    } catch (error) {
      if (!(error instanceof AddressError)) throw error;
      addIssue({ message: `is not a node's name: ${error.message}` });
      return NEVER;
    }
  }),
);

export const Version = v.pipe(
  Text,
  v.nonEmpty("is empty"),
  v.check((text) => byteLength(text) <= MAX_VERSION_BYTES, `is past the limit of ${MAX_VERSION_BYTES} bytes`),
);

export function integer(min: number, max: number): v.GenericSchema<number> {
  const rule = `must be a whole number from ${min} to ${max}`;
  return v.pipe(v.number(), v.integer(rule), v.minValue(min, rule), v.maxValue(max, rule));
}

const SECONDS_RULE = `must be from 0 to ${MAX_SECONDS} seconds`;

export const Seconds = v.pipe(v.number(), v.minValue(0, SECONDS_RULE), v.maxValue(MAX_SECONDS, SECONDS_RULE));
export const Mqid = v.pipe(
  v.string(),
  v.regex(TIMESTAMP, "is not an MQID, which is 14 digits and 5 letters or digits"),
);
export const Id = v.pipe(
  Text,
  v.nonEmpty("is empty"),
  v.maxLength(400, "is past the limit of 400 characters"),
);
export const Hops = integer(0, MAX_HOPS);
export const Port = v.nullish(integer(1, 65_535));
export const Hosts = v.pipe(
  v.array(Host),
  v.maxLength(MAX_SERVERS, `is past the limit of ${MAX_SERVERS} names`),
);
export const Triplets = v.array(
  v.strictObject({ type: v.picklist(TRIPLET_TYPES), name: Text, value: v.nullish(Text, "") }),
);

function describe(issue: v.BaseIssue<unknown>, whole: string): string {
  const path = v.getDotPath(issue);
  const subject = path === null ? whole : quote(path);
  if (issue.kind !== "schema") return `${subject} ${issue.message}`;
  if (issue.expected === "never") return `${subject} is not known`;
  if (issue.input === undefined) return `${subject} is missing`;
  const got = typeof issue.input === "string" ? quote(issue.input) : issue.received;
  return `${subject} must be ${issue.expected}, not ${got}`;
}

export function check<T>(schema: v.GenericSchema<unknown, T>, input: unknown, whole: string): T {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  throw new WosError("invalid-params", describe(result.issues[0], whole));
}
