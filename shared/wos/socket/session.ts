/** One event from the WOS socket: JSON-RPC calls, run in order, each answered once. */

import * as v from "valibot";
import { type RateRefusal, rateRefusal, throughGate } from "../../core/connection/gate.ts";
import { carryOver, type Remainder, takeUp } from "../../core/connection/remainder.ts";
import { assemble } from "../../core/connection/segments.ts";
import type { Session, SessionEvent } from "../../core/connection/session.ts";
import { MAX_PARTS, MAX_SEGMENTS, SECOND } from "../../core/limits.ts";
import { confirmPosted } from "../../core/mailbox/index.ts";
import type { Ports } from "../../core/ports.ts";
import { all } from "../../core/runtime/context.ts";
import { type Job, runJob } from "../../core/runtime/jobs.ts";
import { WosError } from "../codec/error.ts";
import { type CallId, MAX_JSON_BYTES, parseJson, type Response, SEGMENT_METHOD } from "../codec/rpc.ts";
import { check, integer, Text } from "../codec/schemas.ts";
import type { WosContext } from "../context.ts";
import { wosContext } from "../dispatcher.ts";
import type { Exchange } from "../methods/method.ts";
import { queueMailbox } from "../queues/mailboxes.ts";
import { endRegistrations } from "./outlet.ts";
import { CallIdSchema, Identified, notAttempted, perform, Request, refusal } from "./perform.ts";
import { postOrCut } from "./post.ts";

/** An application that closes its socket on purpose has this long to go on from another. */
const AFTER_CLEAN_CLOSE_MS = 3 * SECOND;

const Segment = v.strictObject({
  id: CallIdSchema,
  index: integer(1, MAX_SEGMENTS),
  count: integer(1, MAX_SEGMENTS),
  text: Text,
});

interface Responded {
  readonly answer?: Response | Response[];
  /** What is left of a batch whose time has run short. */
  readonly remainder?: Remainder;
}

export function handleWosEvent(ports: Ports, event: SessionEvent): Promise<void> {
  const { session } = event;
  return throughGate(ports, event, async (plain) => {
    const context = wosContext(plain);
    if (event.type === "disconnect") {
      const isClean = event.code === 1000 || event.code === 1005;
      await endRegistrations(context, session.connection, isClean ? AFTER_CLEAN_CLOSE_MS : undefined);
    }
    if (event.type === "remainder") await takeUp(context, event, (rest) => converse(context, session, rest));
    if (event.type === "message")
      await converse(
        context,
        session,
        { text: event.text, answered: 0, stalled: [] },
        rateRefusal(context, session),
      );
  });
}

async function converse(
  context: WosContext,
  session: Session,
  message: Remainder,
  pastRate?: RateRefusal,
): Promise<void> {
  const { connection } = session;
  const exchange: Exchange = {
    handed: new Map(),
    waits: new Map(),
    stalled: new Set(message.stalled),
    pastRate,
  };
  const { answer, remainder } = await respond(context, session, exchange, message);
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
  if (remainder) await carryOver(context, session, remainder);
}

async function respond(
  context: WosContext,
  session: Session,
  exchange: Exchange,
  message: Remainder,
): Promise<Responded> {
  let segmentId: CallId = null;
  try {
    let { text } = message;
    let json = parseJson(text);
    if (v.is(Request, json) && json.method === SEGMENT_METHOD) {
      segmentId = v.is(Identified, json.params) ? json.params.id : null;
      const whole = await joinSegments(context, session, check(Segment, json.params, "params"));
      if (whole === undefined) return {};
      text = whole;
      json = parseJson(text);
    }
    if (Array.isArray(json))
      return await performBatch(context, session, exchange, json, { ...message, text });
    return { answer: await perform(context, session, exchange, json) };
  } catch (error) {
    return { answer: refusal(context, segmentId, error) };
  }
}

async function performBatch(
  context: WosContext,
  session: Session,
  exchange: Exchange,
  calls: readonly unknown[],
  { text, answered: first }: Remainder,
): Promise<Responded> {
  if (calls.length === 0) throw new WosError("invalid-request", "the batch is empty");
  if (calls.length > MAX_PARTS)
    throw new WosError(
      "limit-exceeded",
      `a batch of ${calls.length} calls is past the limit of ${MAX_PARTS}`,
    );
  const responses: Response[] = [];
  async function* performing(): Job<number> {
    for (let next = first; next < calls.length; next++) {
      // What failed may be sent again, and the calls behind it must not have got ahead.
      const hasFailed = responses.some((each) => "error" in each && each.error.data.reason === "internal");
      if (!hasFailed && next > first) yield next;
      const response = hasFailed
        ? notAttempted(calls[next])
        : await perform(context, session, exchange, calls[next]);
      if (response) responses.push(response);
    }
  }
  let remainder: Remainder | undefined;
  const leave = async (answered: number): Promise<void> => {
    remainder = { text, answered, stalled: [...exchange.stalled] };
  };
  await runJob(context, performing(), leave, exchange.pastRate && Infinity);
  return { answer: responses.length > 0 ? responses : undefined, remainder };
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
