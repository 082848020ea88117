/** One event from the WOS socket: JSON-RPC calls, run in order, each answered once. */

import * as v from "valibot";
import { assemble } from "../../core/connection/segments.ts";
import { isPing, type Session, type SessionEvent } from "../../core/connection/session.ts";
import { MAX_PARTS, MAX_SEGMENTS, SECOND } from "../../core/limits.ts";
import { confirmPosted } from "../../core/mailbox/reading/handover.ts";
import type { Ports } from "../../core/ports.ts";
import { all, withContext } from "../../core/runtime/context.ts";
import { quote } from "../../core/values/text.ts";
import { WosError } from "../codec/error.ts";
import {
  type CallId,
  failure,
  MAX_JSON_BYTES,
  parseJson,
  type Response,
  SEGMENT_METHOD,
  success,
} from "../codec/rpc.ts";
import { check, integer, Text } from "../codec/schemas.ts";
import type { WosContext } from "../context.ts";
import { wosContext } from "../dispatcher.ts";
import { CONNECTING } from "../methods/connect.ts";
import { DISCOVERY } from "../methods/discover.ts";
import { DEFERRED, type Exchange, type Method } from "../methods/method.ts";
import { RECEIVING } from "../methods/receive.ts";
import { REGISTRATION } from "../methods/register.ts";
import { RELAYING } from "../methods/relay.ts";
import { SENDING } from "../methods/send.ts";
import { TRANSFER } from "../methods/transfer.ts";
import { queueMailbox } from "../queues/mailboxes.ts";
import { endRegistrations } from "./outlet.ts";
import { postOrCut } from "./post.ts";

const METHODS: ReadonlyMap<string, Method> = new Map(
  Object.entries({
    ...REGISTRATION,
    ...RECEIVING,
    ...SENDING,
    ...CONNECTING,
    ...DISCOVERY,
    ...TRANSFER,
    ...RELAYING,
  }),
);
/** Sent as a notification, one of these methods would throw its answer away, and perhaps a message with it. */
const NEEDS_ID = /^WOS_(Get|Wait|Find)|^WOSP_Setup/;
/** An application that closes its socket on purpose has this long to go on from another. */
const AFTER_CLEAN_CLOSE_MS = 3 * SECOND;

const CallIdSchema = v.union([
  v.pipe(Text, v.maxLength(200, "is past the limit of 200 characters")),
  v.pipe(v.number(), v.finite()),
]);
const Identified = v.object({ id: CallIdSchema });
const Request = v.object({
  jsonrpc: v.literal("2.0"),
  method: v.string(),
  id: v.optional(v.nullable(CallIdSchema)),
  params: v.optional(v.unknown()),
});
const Segment = v.strictObject({
  id: CallIdSchema,
  index: integer(1, MAX_SEGMENTS),
  count: integer(1, MAX_SEGMENTS),
  text: Text,
});

export function handleWosEvent(ports: Ports, event: SessionEvent): Promise<void> {
  return withContext(ports, async (plain) => {
    const context = wosContext(plain);
    const { connection } = event.session;
    if (event.type === "disconnect") {
      const isClean = event.code === 1000 || event.code === 1005;
      await endRegistrations(context, connection, isClean ? AFTER_CLEAN_CLOSE_MS : undefined);
    } else if (event.type === "message") {
      if (isPing(event.text)) await context.sockets.wos.post(connection, "PONG");
      else await converse(context, event.session, event.text);
    }
  });
}

async function converse(context: WosContext, session: Session, text: string): Promise<void> {
  const { connection } = session;
  const exchange: Exchange = { handed: new Map(), waits: new Map(), stalled: new Set() };
  const answer = await respond(context, session, exchange, text);
  if (answer && !(await postOrCut(context, connection, answer))) return endRegistrations(context, connection);

  await all(
    [...exchange.handed].map(([id, { epoch, answering }]) =>
      confirmPosted(queueMailbox(context, id), epoch, answering),
    ),
  );
  for (const { id, start } of exchange.waits.values()) {
    await start().catch((error): Promise<unknown> => {
      const response = refusal(context, id, error);
      // After any other failure the wait may be stored, and its answer would then go to a call that has ended.
      return error instanceof WosError
        ? postOrCut(context, connection, response)
        : context.sockets.wos.close(connection);
    });
  }
}

function refusal(context: WosContext, id: CallId, error: unknown): Response {
  if (error instanceof WosError) return failure(id, error);
  context.log.error("a call failed", { error });
  return failure(
    id,
    new WosError(
      "internal",
      "the layer failed part of the way through; the call may or may not have taken effect",
    ),
  );
}

async function respond(
  context: WosContext,
  session: Session,
  exchange: Exchange,
  text: string,
): Promise<Response | Response[] | undefined> {
  let segmentId: CallId = null;
  try {
    let json = parseJson(text);
    if (v.is(Request, json) && json.method === SEGMENT_METHOD) {
      segmentId = v.is(Identified, json.params) ? json.params.id : null;
      const whole = await joinSegments(context, session, check(Segment, json.params, "params"));
      if (whole === undefined) return undefined;
      json = parseJson(whole);
    }
    if (!Array.isArray(json)) return await perform(context, session, exchange, json);

    if (json.length === 0) throw new WosError("invalid-request", "the batch is empty");
    if (json.length > MAX_PARTS)
      throw new WosError(
        "limit-exceeded",
        `a batch of ${json.length} calls is past the limit of ${MAX_PARTS}`,
      );
    const responses: Response[] = [];
    for (const request of json) {
      // What failed may be sent again, and the calls behind it must not have got ahead.
      const hasFailed = responses.some((each) => "error" in each && each.error.data.reason === "internal");
      const response = hasFailed ? notAttempted(request) : await perform(context, session, exchange, request);
      if (response) responses.push(response);
    }
    return responses.length > 0 ? responses : undefined;
  } catch (error) {
    return refusal(context, segmentId, error);
  }
}

async function joinSegments(
  context: WosContext,
  session: Session,
  segment: v.InferOutput<typeof Segment>,
): Promise<string | undefined> {
  if (segment.index > segment.count)
    throw new WosError("invalid-params", "the segment's index is past its count");
  const assembly = await assemble(
    context,
    session.connection,
    { ...segment, id: String(segment.id) },
    MAX_JSON_BYTES,
  );
  if (assembly.state !== "refused") return assembly.state === "whole" ? assembly.text : undefined;
  throw new WosError(assembly.reason === "inconsistent" ? "invalid-request" : "limit-exceeded", assembly.why);
}

function notAttempted(input: unknown): Response | undefined {
  const error = new WosError("internal", "not attempted, because an earlier call of the batch failed");
  return v.is(Identified, input) ? failure(input.id, error) : undefined;
}

function readRequest(input: unknown): v.InferOutput<typeof Request> {
  try {
    return check(Request, input, "a call");
  } catch (error) {
    throw new WosError("invalid-request", `not a JSON-RPC 2.0 call: ${(error as Error).message}`);
  }
}

async function perform(
  context: WosContext,
  session: Session,
  exchange: Exchange,
  input: unknown,
): Promise<Response | undefined> {
  const id = v.is(Identified, input) ? input.id : null;
  let isNotification = false;
  try {
    const request = readRequest(input);
    if (request.id === undefined && NEEDS_ID.test(request.method) && METHODS.has(request.method)) {
      throw new WosError("invalid-request", `${request.method} needs an id, since its answer matters`);
    }
    isNotification = request.id === undefined;
    const run = METHODS.get(request.method);
    if (!run) throw new WosError("unknown-method", `there is no method ${quote(request.method)}`);
    authorize(context, session, request.method);
    const params = request.params ?? {};
    if (Array.isArray(params) && params.length > 0)
      throw new WosError("invalid-params", "parameters go by name, in an object");

    const call = { context, session, node: session.principal.name, id, exchange };
    const result = await run(call, Array.isArray(params) ? {} : params);
    return result === DEFERRED || isNotification ? undefined : success(id, result);
  } catch (error) {
    const response = refusal(context, id, error);
    return isNotification ? undefined : response;
  }
}

function authorize({ clock }: WosContext, { principal }: Session, method: string): void {
  const kind = method in RELAYING ? "peer" : "node";
  if (principal.kind !== kind) throw new WosError("forbidden", `only a ${kind}'s token may call ${method}`);
  // The gateway never checks an open socket again.
  if (principal.scope && principal.scope.until <= clock.now())
    throw new WosError("forbidden", "this default server's token has expired");
}
