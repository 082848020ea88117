/** Publishing (section 4.7 of the draft): by data for the topic's address, or by a request with its content. */

import type * as v from "valibot";
import { DAY } from "../../../../core/limits.ts";
import { allOf } from "../../../../core/runtime/context.ts";
import { domainOf, isService } from "../../../../core/values/address.ts";
import { digest } from "../../../../core/values/digest.ts";
import { CONTENT_FIELDS, dataOf, FROM } from "../../../api/content.ts";
import { answerTo, callFrom, okReply, placeEach } from "../../../api/datagrams.ts";
import { Flag, fields, optional } from "../../../api/fields.ts";
import { type Call, callerAddress, callerPrincipal, operation } from "../../../api/operation.ts";
import { perform } from "../../../api/perform.ts";
import { readEndpoint } from "../../../codec/attributes.ts";
import { formatOperation, parseOperation } from "../../../codec/operations.ts";
import { internalOption } from "../../../codec/options.ts";
import { checkTopicName, isTopicAddress, TRANSIENT, topicAddress } from "../../../codec/topics.ts";
import { type Data, PUBLISHED, REQUEST } from "../../../codec/types.ts";
import { element, parseXml } from "../../../codec/xml.ts";
import { type Copy, copiesOf } from "../../../relay/copy.ts";
import { type Placement, refusedFor } from "../../../relay/placement.ts";
import { route } from "../../../relay/route.ts";
import {
  type ApexContext,
  type Copies,
  type Intake,
  type Origin,
  serviceAddress,
} from "../../../relay/service.ts";
import { serviceCopy } from "../../../relay/service-data.ts";
import { arrivalOf } from "../../../relay/submit.ts";
import { demand, type Right, toTake } from "../../../rights/decide.ts";
import { SEND_DATA } from "../../../rights/guarded.ts";
import { ensureTimer } from "../completion.ts";
import { headGiven, type LogBlock, readLatest } from "../log.ts";
import { heldCopy } from "../notices.ts";
import { type Offer, type Outcome, offerOf, Publication } from "../publish.ts";
import { type Found, found, incarnationOf, readStanding } from "../standing.ts";
import { accountFor } from "../storage.ts";
import { nameIn, PUBSUB } from "../topic.ts";
import { Position, TopicName } from "./fields.ts";

/** The answer to a publisher in another domain waits this long for it, as its message may have waited. */
const ANSWER_WAITS_MS = DAY;

interface Target {
  readonly standing: Found;
  /** The last block under the topic's name. */
  readonly latest?: LogBlock;
  readonly readMs: number;
}

/** What publishing reads and needs, however the messages have come. */
const publishing = {
  async read({ context, caller }: Call, { topic }: { topic: string }): Promise<Target> {
    const began = context.clock.now();
    const [standing, latest] = await allOf(
      readStanding(context, checkTopicName(topic), caller.address),
      readLatest(context.table, topic),
    );
    return { standing: found(standing, 550), latest, readMs: context.clock.now() - began };
  },
  needs: (_call: Call, _input: unknown, { standing }: Target): Right[] => [toTake(SEND_DATA, standing)],
};

async function store({ context, caller }: Call, target: Target, offers: readonly Offer[]): Promise<Outcome> {
  const { standing, latest, readMs } = target;
  const head = await headGiven(context.table, standing.topic, latest);
  const account = offers[0] && accountFor(context, caller.principal, offers[0].copy);
  return new Publication(context, standing.topic, head, readMs, account).run(offers);
}

/** One originator's datagrams, which came together. Each that is at fault is refused alone. */
const publishDatagrams = operation<{ topic: string; copies: Copies; origin: Origin }, Target, Placement[]>({
  name: "publishDatagrams",
  ...publishing,
  // The log itself knows a repeated datagram, by its id.
  repeats: "harmless",
  async run(call, { copies, origin }, target) {
    const { context } = call;
    const offers: Offer[] = [];
    const placements = await placeEach(copies, async (copy) => {
      demandOfFirstPublisher(context, target.standing, copy);
      offers.push(offerOf(context, copy));
    });
    const { positions, refusal } = await store(call, target, offers);
    const unstored = offers.filter(({ copy, isTransient }) => !isTransient && !positions.has(copy.id));
    const refused = new Set(refusal ? unstored.map(({ copy }) => copy) : []);
    // An answer that cannot go with the `ok` is stored before it, so that a publisher never waits for ever.
    const held = offers.flatMap(({ copy, request: transID }) => {
      if (transID === undefined || refused.has(copy)) return [];
      const xml = okReply(transID, { position: positions.get(copy.id) });
      if (origin.answer) return answerTo(context, origin, copy, xml);
      return heldCopy(context, copy.recipient, copy.originator, xml, ANSWER_WAITS_MS);
    });
    await route(context, held);
    return placements.map((placement, at) =>
      refused.has(copies[at] as Copy) ? refusedFor(refusal) : placement,
    );
  },
});

/** An open topic takes what a peer's topic passes on, but not from a publisher whom its own entries keep out. */
function demandOfFirstPublisher(
  { settings }: ApexContext,
  standing: Found,
  { originator, payload }: Copy,
): void {
  if (!standing.topic.open || !isTopicAddress(originator)) return;
  const published = (parseOperation(payload) as Data).options.find(({ name }) => name === PUBLISHED);
  const address = published && readEndpoint(parseXml(published.content), "publisher");
  if (address && !isService(address)) demand(settings, { address }, toTake(SEND_DATA, standing));
}

/** A topic that cannot take a peer's topic's messages ends its subscription there, so that whoever made it is told. */
function cancellation(context: ApexContext, { originator, recipient }: Copy): Copy {
  const xml = element("cancel", { topic: nameIn(originator), transID: 1 });
  return serviceCopy(context, recipient, serviceAddress(PUBSUB, domainOf(originator)), xml);
}

/** The topic's reads begin at once, beside the relay's own. */
export function expectPublication(context: ApexContext, originator: string, topic: string): Intake {
  const reading = publishing.read(callFrom(context, {}, originator), { topic });
  // The datagram may be refused before it gets here, and Lambda must not freeze these calls.
  const ignored = reading.catch(() => {});
  context.later.add(() => ignored);
  return (copies, origin) =>
    perform(publishDatagrams, callFrom(context, origin, originator), { topic, copies, origin }, reading).then(
      ({ result }) => result,
      (error) => {
        const refused = refusedFor(error);
        if (isTopicAddress(originator))
          context.later.add(() => route(context, [cancellation(context, copies[0])]));
        return copies.map(() => refused);
      },
    );
}

const PUBLICATION = fields({
  topic: TopicName,
  from: FROM,
  ...CONTENT_FIELDS,
  transient: optional(Flag, "Pass it to those who are subscribed now, and do not store it."),
});

function datagramOf(call: Call, input: v.InferOutput<typeof PUBLICATION>): Data {
  const options = [
    internalOption(REQUEST, { external: true, transID: 1 }),
    ...(input.transient ? [internalOption(TRANSIENT, { external: true })] : []),
  ];
  return dataOf(
    callerAddress(call),
    [topicAddress(input.topic, call.context.settings.domain)],
    options,
    input,
  );
}

const publishContent = operation({
  name: "publish",
  input: PUBLICATION,
  actsAs: { field: "from", doing: "send as" },
  ...publishing,
  repeats: "once",
  scope: ({ standing }) => incarnationOf(standing),
  fingerprint: (call, input) => digest(formatOperation(datagramOf(call, input))),
  async prepare(call, input) {
    const data = datagramOf(call, input);
    if (!input.transient) await ensureTimer(call.context, input.topic);
    return data;
  },
  async run(call, { transient }, target, data) {
    const { context, attempt } = call;
    // A transient message leaves no trace by which to know it, so it is passed on at most once.
    if (transient && attempt?.again) return {};
    const arrival = arrivalOf(context, callerPrincipal(call), { data, keyed: attempt });
    const offers = copiesOf(data, arrival, context.settings, context.clock.now()).map((copy) =>
      offerOf(context, copy),
    );
    const { positions, refusal } = await store(call, target, offers);
    if (refusal) throw refusal;
    context.metrics.count("Accepted", 1);
    return { position: positions.get(arrival.id) };
  },
  http: {
    method: "POST",
    path: "/v1/topics/{name}/messages",
    names: { topic: "name" },
    summary: "Publish a message",
    description: "For a member, anyone if the topic is open, or an admin.",
    success: {
      status: 201,
      description: "It is stored, or if it is transient passed on.",
      fields: { position: optional(Position, "A transient message has none.") },
    },
  },
});

export const PUBLISHING = [publishDatagrams, publishContent];
