/** Sending subscribers and watchers what the service has for them. None of it is held, and none wants an answer. */

import { type Member, membersOf, readRecords } from "../../../core/mailbox/index.ts";
import type { Posted } from "../../../core/ports.ts";
import { domainOf } from "../../../core/values/address.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import { sendLetters } from "../../relay/notices.ts";
import { type ApexContext, serviceAddress } from "../../relay/service.ts";
import { serviceCopy } from "../../relay/service-data.ts";
import { type Addressee, type Following, isFor } from "./subscriptions.ts";

export const PRESENCE = "presence";

export interface PresenceNotice {
  readonly to: Following;
  readonly xml: string;
}

/** For each addressee of this domain, the sockets that are attached for it. */
export async function socketsOf(
  { table }: ApexContext,
  addressees: readonly Addressee[],
): Promise<Map<Addressee, Member[]>> {
  const endpoints = [...new Set(addressees.map(({ subscriber }) => subscriber))];
  const records = await readRecords(table, endpoints.map(mailboxIdOf));
  const members = new Map(records.map((record, index) => [endpoints[index], membersOf(record)]));
  return new Map(
    addressees.map((each) => [
      each,
      members.get(each.subscriber)?.filter((member) => isFor(each, member)) ?? [],
    ]),
  );
}

/** Gives the subscriptions that a notice did not reach, as `sendLetters` tells them apart. */
export async function sendNotices(
  context: ApexContext,
  notices: readonly PresenceNotice[],
): Promise<Record<"gone" | "busy", Following[]>> {
  const { domain } = context.settings;
  const near = notices.map(({ to }) => to).filter(({ subscriber }) => domainOf(subscriber) === domain);
  const sockets = await socketsOf(context, near);
  const letters = notices.map(({ to, xml }) => ({
    copy: serviceCopy(context, serviceAddress(PRESENCE, domain), to.subscriber, xml),
    sockets: sockets.get(to),
  }));
  const results = await sendLetters(context, letters);
  const whose = (result: Posted): Following[] => [
    ...new Set(notices.flatMap(({ to }, at) => (results[at] === result ? to : []))),
  ];
  return { gone: whose("gone"), busy: whose("busy") };
}
