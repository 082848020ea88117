/** The routes of topics. A user's token has its endpoint's rights, and an admin's has all. */

import { isUtf8 } from "node:buffer";
import * as v from "valibot";
import type { Context } from "../../core/runtime/context.ts";
import { parseAddress } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
import { isJson, withSource } from "../../core/values/json-source.ts";
import { quote } from "../../core/values/text.ts";
import { PLAIN_TEXT } from "../codec/carriers.ts";
import { inlineRoot } from "../codec/content.ts";
import { ApexError, errorOf } from "../codec/error.ts";
import { formatOperation, parseOperation } from "../codec/operations.ts";
import { internalOption } from "../codec/options.ts";
import { checkTopicName, PAGE_SIZE, type Published, TRANSIENT, topicAddress } from "../codec/topics.ts";
import { type Data, REQUEST } from "../codec/types.ts";
import { mayActAs } from "../relay/authority.ts";
import { Directory } from "../relay/directory.ts";
import { route } from "../relay/route.ts";
import { submit } from "../relay/submit.ts";
import { DEFAULT_LIMIT, readHistory } from "../services/pubsub/history.ts";
import { createTopic, deleteTopic, HISTORY_MS } from "../services/pubsub/lifecycle.ts";
import { addMembers, readMembers, removeMembers } from "../services/pubsub/members.ts";
import { ADMIN, confirmMayRead, openTopic, SUBSCRIBE } from "../services/pubsub/rights.ts";
import type { Origin } from "../services/service.ts";
import { Flag, readBody, Text, wholeNumber } from "./body.ts";
import { CONTENT_FIELDS, dataOf, idempotencyKeyOf, originatorOf } from "./datagram.ts";
import { type Call, HttpError, type HttpResponse } from "./exchange.ts";
import { claimKey, type Served, settleKey } from "./idempotency.ts";

/** Lambda's response may have 6 MiB, and is JSON with JSON inside it. */
const PAGE_BYTES = 1024 * 1024;

export const TOPIC_FIELDS = {
  name: Text,
  owner: v.nullish(Text),
  members: v.nullish(v.array(Text, "must be a list of addresses")),
  open: v.nullish(Flag),
  history: v.nullish(wholeNumber(...HISTORY_MS)),
};

export const PUBLISH_FIELDS = { from: v.nullish(Text), ...CONTENT_FIELDS, transient: v.nullish(Flag) };
export const HISTORY_QUERY = ["after", "before", "limit"];

function actorOf({ principal }: Call): string {
  return principal.kind === "admin" ? ADMIN : principal.name;
}

function nameOf({ parameters }: Call): string {
  return checkTopicName(parameters.name);
}

export async function create(context: Context, call: Call): Promise<HttpResponse> {
  const fields = readBody(call, TOPIC_FIELDS);
  const actor = actorOf(call);
  const named = fields.owner ? parseAddress(fields.owner).identity : undefined;
  if (named && !mayActAs(call.principal, named))
    throw new ApexError(537, `this token may not act as ${named}`);
  const { name, owner, open, historyMs } = await createTopic(context, actor, {
    name: checkTopicName(fields.name),
    owner: named ?? (actor === ADMIN ? undefined : actor),
    members: fields.members ?? [],
    open: fields.open ?? undefined,
    historyMs: fields.history ?? undefined,
  });
  return { status: 201, body: { name, owner, open, history: historyMs } };
}

export async function remove(context: Context, call: Call): Promise<HttpResponse> {
  await deleteTopic(context, route, actorOf(call), nameOf(call));
  return { status: 204 };
}

export async function members(context: Context, call: Call): Promise<HttpResponse> {
  const topic = await openTopic(context, nameOf(call), actorOf(call), SUBSCRIBE);
  const users = await readMembers(context, topic);
  await confirmMayRead(context, topic, actorOf(call));
  return { status: 200, body: { members: users.sort() } };
}

export async function addMember(context: Context, call: Call): Promise<HttpResponse> {
  await addMembers(context, actorOf(call), nameOf(call), [call.parameters.address ?? ""]);
  return { status: 204 };
}

export async function removeMember(context: Context, call: Call): Promise<HttpResponse> {
  await removeMembers(context, route, actorOf(call), nameOf(call), [call.parameters.address ?? ""]);
  return { status: 204 };
}

/** A repeat under the same Idempotency-Key goes to the topic too, which knows its position. */
export async function publish(context: Context, call: Call): Promise<HttpResponse> {
  const fields = readBody(call, PUBLISH_FIELDS);
  const from = originatorOf(call, fields);
  const to = [topicAddress(nameOf(call), context.settings.domain)];
  const options = [
    internalOption(REQUEST, { external: true, transID: 1 }),
    ...(fields.transient ? [internalOption(TRANSIENT, { external: true })] : []),
  ];
  const data = dataOf(from, to, options, fields);
  const key = idempotencyKeyOf(call, from);
  const fingerprint = digest(formatOperation(data));
  const reading = Directory.read(context, { originators: [from], recipients: to });
  const claiming = key ? claimKey(context, key, fingerprint) : undefined;
  await Promise.allSettled([reading, claiming]);
  const claim = await claiming;

  let served: Served = "nobody";
  try {
    if (fields.transient && claim?.use === "accepted") return { status: 201, body: {} };
    let position: string | undefined;
    const origin: Origin = {
      answer(_request, answer) {
        position = inlineRoot(parseOperation(answer.payload) as Data)?.attributes.position;
      },
    };
    const isRepeat = claim !== undefined && claim.use !== "first";
    const keyed = key ? { key: digest(key, fingerprint), again: isRepeat, relays: 0 } : undefined;
    const directory = await reading;
    served = "some";
    const [refusal] = await submit(context, call.principal, [{ data, keyed }], { directory, origin });
    served = refusal ? "nobody" : "all";
    if (refusal) throw errorOf(refusal);
    return { status: 201, body: { position: position && Number(position) } };
  } finally {
    if (claim) context.later.add(() => settleKey(context, claim, served));
  }
}

export async function history(context: Context, call: Call): Promise<HttpResponse> {
  const [after, before, limit = DEFAULT_LIMIT] = HISTORY_QUERY.map((name) => {
    const text = call.query.get(name)?.trim();
    const least = name === "limit" ? 1 : 0;
    if (!text) return undefined;
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new ApexError(501, `${name} must be a whole number from ${least}, not ${quote(text)}`);
  });
  // The code is a socket's, but 413 would tell the caller that its request is too large.
  if (limit > PAGE_SIZE)
    throw new HttpError(400, 554, `limit is ${limit}, past the page size of ${PAGE_SIZE}`);
  const topic = await openTopic(context, nameOf(call), actorOf(call), SUBSCRIBE);
  const { messages, ...rest } = await readHistory(context, topic, { after, before, limit, room: PAGE_BYTES });
  await confirmMayRead(context, topic, actorOf(call));
  const page = { ...rest, incarnation: topic.incarnation };
  return { status: 200, body: withSource(page, "messages", `[${messages.map(shown).join(",")}]`) };
}

/** A message has its content in the field that it would be published by. JSON stands as it was written. */
function shown({ position, publisher: from, time, type, value, mediaType }: Published): string {
  const about = { position, from, time };
  const text = mediaType === PLAIN_TEXT && Buffer.from(value, "base64");
  if (text && isUtf8(text)) return JSON.stringify({ ...about, text: text.toString() });
  if (type === "bytes") return JSON.stringify({ ...about, base64: value, mediaType });
  if (type !== "json") return JSON.stringify({ ...about, [type]: value });
  return isJson(value) ? withSource(about, "json", value) : JSON.stringify({ ...about, text: value });
}
