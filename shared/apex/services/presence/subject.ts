/** The step that subscribe, watch and publish share: finding the publisher, with its record and its access entries. */

import type { Key, Stored } from "../../../core/table.ts";
import { isService, parseAddress } from "../../../core/values/address.ts";
import { addressOr } from "../../api/fields.ts";
import { ApexError } from "../../codec/error.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import type { ApexContext } from "../../relay/service.ts";
import { readGuardedEndpoint } from "../../rights/entries.ts";
import type { GuardedEndpoint } from "../../rights/guarded.ts";
import { type PresenceRecord, presenceKey } from "./record.ts";

export interface Subject {
  /** In canonical form. */
  readonly publisher: string;
  readonly guarded: GuardedEndpoint;
  readonly record: PresenceRecord;
  /** The items of `also`, from the same round trip. */
  readonly items: readonly (Stored | undefined)[];
}

/** Throws 553 for another domain's publisher, and 550 for what is no endpoint. */
export async function readSubject(
  { table, settings }: ApexContext,
  address: string,
  also: (publisher: string) => readonly Key[] = () => [],
): Promise<Subject> {
  const { identity: publisher, domain } = addressOr(550, () => parseAddress(address));
  if (domain !== settings.domain) throw new ApexError(553, `${publisher} is not in ${settings.domain}`);
  if (isService(publisher)) throw new ApexError(550, `${publisher} is a service, and has no presence`);
  const key = presenceKey(mailboxIdOf(publisher));
  const { guarded, items } = await readGuardedEndpoint(table, publisher, [key, ...also(publisher)]);
  return { publisher, guarded, record: { ...(items[0] ?? key) }, items: items.slice(1) };
}
