/**
 * The kinds of field that an operation's input is made of. Each reads a JSON value, and also the text that an XML
 * attribute or a query has in its place. No I/O.
 */

import * as v from "valibot";
import { AddressError, parseAddress } from "../../core/values/address.ts";
import { quote } from "../../core/values/text.ts";
import { ApexError } from "../codec/error.ts";

const LONGEST_MS = 2 ** 31 - 1;

export const Text = v.string("must be a string");

/** Any JSON value, which is given as its text. Parsing it would round a 64-bit id. */
export const JsonText = v.optional(v.pipe(v.string(), v.description("Any JSON value.")));

/** An endpoint's identity, which it gives in canonical form. */
export const Identity = v.pipe(
  Text,
  v.rawTransform(({ dataset, addIssue, NEVER }) => {
    try {
      return parseAddress(dataset.value).identity;
    } catch (error) {
      if (!(error instanceof AddressError)) throw error;
      addIssue({ message: `is wrong, since ${error.message}` });
      return NEVER;
    }
  }),
  v.string(),
);

/** One value or a list of them, which it gives as a list. */
export function oneOrMore<T>(
  schema: v.GenericSchema<unknown, T>,
  fault: string,
): v.GenericSchema<unknown, T[]> {
  return v.pipe(
    v.unknown(),
    v.transform((value) => (typeof value === "string" ? [value] : value)),
    v.array(schema, fault),
  );
}

/** Shells and templates tend to quote every value. */
export const Flag = v.pipe(
  v.unknown(),
  v.transform((value) => (value === "true" || value === "false" ? value === "true" : value)),
  v.boolean("must be true or false"),
);

export function wholeNumber(least: number, most = LONGEST_MS, unit = ""): v.GenericSchema<unknown, number> {
  const form = `must be a whole number${unit && ` of ${unit}`} from ${least} to ${most}`;
  return v.pipe(
    v.unknown(),
    v.transform((value) => (typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value)),
    v.number(form),
    v.integer(form),
    v.minValue(least, form),
    v.maxValue(most, form),
  );
}

/** A field with the sentence that the API's description gives it. */
export function field<T>(
  schema: v.GenericSchema<unknown, T>,
  description: string,
): v.GenericSchema<unknown, T> {
  return v.pipe(schema, v.description(description));
}

export function optional<T>(
  schema: v.GenericSchema<unknown, T>,
  description: string,
): v.OptionalSchema<v.GenericSchema<unknown, T>, undefined> {
  return v.optional(field(schema, description));
}

/** An operation's input, by the names of its fields. */
export type Fields<Input> = v.GenericSchema<unknown, Input> & { readonly entries: v.ObjectEntries };

export function fields<Entries extends v.ObjectEntries>(
  entries: Entries,
): Fields<v.InferOutput<v.ObjectSchema<Entries, undefined>>> {
  return v.object(entries, "is missing");
}

/** `describe` words a fault, since only the door knows what its caller calls the field. */
export function readFields<Input>(
  schema: Fields<Input>,
  given: Readonly<Record<string, unknown>>,
  describe: (path: string, fault: string) => string,
): Input {
  const result = v.safeParse(schema, given, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw new ApexError(501, describe(v.getDotPath(issue) ?? "", issue.message));
}

/** For a value that is short by nature, as an attribute is. A fault that quotes it already stays as it is. */
export function withValue(fault: string, value: string): string {
  return fault.includes(quote(value)) ? fault : `${fault}, not ${quote(value)}`;
}

/** Gives what `read` does, with a bad address refused under `code`. */
export function addressOr<T>(code: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof AddressError ? new ApexError(code, error.message) : error;
  }
}
