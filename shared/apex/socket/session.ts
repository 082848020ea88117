/** One event from the APEX socket: every MSG in it that wants an answer gets exactly one, whatever happens. */

import { type RateRefusal, rateRefusal, throughGate } from "../../core/connection/gate.ts";
import { orClose } from "../../core/connection/patience.ts";
import { carryOver, type Remainder, takeUp } from "../../core/connection/remainder.ts";
import type { Session, SessionEvent } from "../../core/connection/session.ts";
import type { Ports } from "../../core/ports.ts";
import { type Job, runJob } from "../../core/runtime/jobs.ts";
import { runsOf } from "../../core/values/lists.ts";
import { ApexError, refusal, statusOf } from "../codec/error.ts";
import { isUnconfirmed } from "../codec/message-id.ts";
import { formatError, formatErrorWithReason, OK } from "../codec/operations.ts";
import type { Part, Status } from "../codec/types.ts";
import { answer } from "../operations/answer.ts";
import { attach } from "../operations/attach.ts";
import { bind } from "../operations/bind.ts";
import { data } from "../operations/data.ts";
import { terminate } from "../operations/terminate.ts";
import { detachAll } from "../relay/endpoints.ts";
import { postParts } from "../relay/post.ts";
import type { ApexContext } from "../relay/service.ts";
import { apexContext } from "../services/index.ts";
import { joinSegment, type Request, requestsIn } from "./requests.ts";
import { type Slice, slicesOf } from "./slices.ts";

const ABORTED: Status = {
  code: 451,
  text: "the relay failed part of the way through; it may or may not have taken effect",
};

/** Stands among the stalled flows once data has failed, since any of that may be sent again. */
const ANY_FLOW = "*";

/** What the requests of one WebSocket message share. */
interface Exchange {
  /** The flows in which a datagram has been refused. */
  readonly stalled: Set<string>;
  readonly context: ApexContext;
  readonly session: Session;
  /** It is decided once, so that no datagram gets ahead of one that was refused for it. */
  readonly pastRate?: RateRefusal;
}

export function handleApexEvent(ports: Ports, event: SessionEvent): Promise<void> {
  const { session } = event;
  return throughGate(ports, event, async (plain) => {
    const context = apexContext(plain);
    if (event.type === "disconnect") await detachAll(context, session.connection);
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

/** Answers a message slice by slice, and leaves the rest to another invocation when its time runs short. */
async function converse(
  context: ApexContext,
  session: Session,
  message: Remainder,
  pastRate?: RateRefusal,
): Promise<void> {
  const requests = requestsIn(message.text);
  const exchange: Exchange = {
    context,
    session,
    pastRate,
    stalled: new Set(message.stalled),
  };
  const slices = slicesOf(requests.slice(message.answered), context.settings.tuning.batchEntries);
  async function* answering(): Job<number> {
    let { answered } = message;
    for (const slice of slices) {
      if (answered > message.answered) {
        await context.later.run();
        yield answered;
      }
      if (!(await postReplies(exchange, await answerSlice(exchange, slice)))) return;
      answered += slice.length;
    }
  }
  await runJob(
    context,
    answering(),
    (answered) =>
      carryOver(context, session, { text: message.text, answered, stalled: [...exchange.stalled] }),
    pastRate && Infinity,
  );
}

async function answerSlice(exchange: Exchange, slice: Slice): Promise<Part[]> {
  const replies: Part[] = [];
  const together = ({ type }: Request, [first]: readonly Request[]): boolean =>
    type === first?.type && (type === "data" || type === "answer");

  for (const run of runsOf(slice, together)) {
    try {
      replies.push(...(await perform(exchange, run)));
    } catch (error) {
      const refused = error instanceof ApexError;
      // Whether a segment was the last is not known, so only a failure of the whole message can tell its client.
      if (!refused && run[0].type === "segment") throw error;
      if (!refused) exchange.context.log.error("an operation failed", { operation: run[0].type, error });
      if (!refused && run[0].type === "data") exchange.stalled.add(ANY_FLOW);
      const status = refused ? statusOf(error) : ABORTED;
      // An answer that was lost costs only a redelivery.
      if (run[0].type !== "answer") replies.push(...run.map(({ id }) => reply(exchange.session, id, status)));
    }
  }
  return replies;
}

/** False if the connection has ended. */
async function postReplies({ context, session }: Exchange, replies: readonly Part[]): Promise<boolean> {
  const wanted = replies.filter(({ kind, id }) => !(session.lean && kind === "RPY" && isUnconfirmed(id)));
  const { result } = await postParts(context, session, wanted, orClose("apex"));
  if (result === "gone") await detachAll(context, session.connection);
  return result === "sent";
}

function reply({ wantsReasons }: Session, id: string | undefined, refused?: Status): Part {
  if (!refused) return { kind: "RPY", id, payload: OK };
  return { kind: "ERR", id, payload: wantsReasons ? formatErrorWithReason(refused) : formatError(refused) };
}

async function perform(exchange: Exchange, run: Slice): Promise<Part[]> {
  const { context, session, pastRate, stalled } = exchange;
  const [first] = run;
  switch (first.type) {
    case "segment": {
      const whole = await joinSegment(context, session.connection, first.part);
      return whole ? answerSlice(exchange, [whole]) : [];
    }
    case "attach":
      await attach(context, session, first);
      return [reply(session, first.id)];
    case "bind":
      await bind(context, session, first);
      return [reply(session, first.id)];
    case "terminate":
      await terminate(context, session, first);
      return [reply(session, first.id)];
    case "data": {
      if (pastRate) throw refusal("rate-limited", pastRate.text, { retryAfter: pastRate.retryAfter });
      if (stalled.has(ANY_FLOW))
        throw new ApexError(ABORTED.code, "not attempted, because earlier data failed");
      const { refusals, ahead, behind } = await data(
        context,
        session,
        run.filter((request) => request.type === "data"),
        exchange.stalled,
      );
      return [...ahead, ...run.map(({ id }, index) => reply(session, id, refusals[index])), ...behind];
    }
    case "answer": {
      const faults = await answer(
        context,
        session,
        run.filter((request) => request.type === "answer"),
      );
      return faults.map((status) => reply(session, undefined, status));
    }
    case "fault":
      context.metrics.count("Refused", 1);
      return [reply(session, first.id, first.status)];
  }
}
