/** One event from the APEX socket: every MSG in it gets exactly one answer, whatever happens. */

import { isPing, type Session, type SessionEvent } from "../../core/connection/session.ts";
import type { Ports } from "../../core/ports.ts";
import { type Context, withContext } from "../../core/runtime/context.ts";
import { runsOf } from "../../core/values/lists.ts";
import { ApexError } from "../codec/error.ts";
import { formatError, OK } from "../codec/operations.ts";
import type { Part, Status } from "../codec/types.ts";
import { answer } from "../operations/answer.ts";
import { attach } from "../operations/attach.ts";
import { bind } from "../operations/bind.ts";
import { data } from "../operations/data.ts";
import { terminate } from "../operations/terminate.ts";
import { detachAll } from "../relay/endpoints.ts";
import { postParts } from "../relay/post.ts";
import { type Request, requestsIn } from "./requests.ts";

const ABORTED: Status = {
  code: 451,
  text: "the relay failed part of the way through; it may or may not have taken effect",
};

export function handleApexEvent(ports: Ports, event: SessionEvent): Promise<void> {
  return withContext(ports, async (context) => {
    const { connection } = event.session;
    if (event.type === "disconnect") await detachAll(context, connection);
    if (event.type !== "message") return;
    if (isPing(event.text)) await context.sockets.apex.post(connection, "PONG");
    else await converse(context, event.session, event.text);
  });
}

async function converse(context: Context, session: Session, text: string): Promise<void> {
  const requests = await requestsIn(context, session.connection, text);
  const replies: Part[] = [];
  const together = ({ type }: Request, [first]: readonly Request[]): boolean =>
    type === first?.type && (type === "data" || type === "answer");

  for (const run of runsOf(requests, together)) {
    try {
      replies.push(...(await perform(context, session, run)));
    } catch (error) {
      const refused = error instanceof ApexError;
      if (!refused) context.log.error("an operation failed", { operation: run[0].type, error });
      const status = refused ? { code: error.code, text: error.message } : ABORTED;
      // An answer that was lost costs only a redelivery.
      if (run[0].type !== "answer") replies.push(...run.map(({ id }) => reply(id, status)));
    }
  }
  const { result } = await postParts(context, session, replies);
  if (result === "gone") await detachAll(context, session.connection);
  // A client that never gets its answers would wait for ever; one that is cut off reconnects and retries.
  if (result === "busy") await context.sockets.apex.close(session.connection);
}

function reply(id: string | undefined, refusal?: Status): Part {
  return refusal ? { kind: "ERR", id, payload: formatError(refusal) } : { kind: "RPY", id, payload: OK };
}

async function perform(
  context: Context,
  session: Session,
  run: readonly [Request, ...Request[]],
): Promise<Part[]> {
  const [first] = run;
  switch (first.type) {
    case "attach":
      await attach(context, session, first);
      return [reply(first.id)];
    case "bind":
      await bind(context, session, first);
      return [reply(first.id)];
    case "terminate":
      await terminate(context, session, first);
      return [reply(first.id)];
    case "data": {
      const refusals = await data(
        context,
        session,
        run.filter((request) => request.type === "data"),
      );
      return run.map(({ id }, index) => reply(id, refusals[index]));
    }
    case "answer": {
      const faults = await answer(
        context,
        session,
        run.filter((request) => request.type === "answer"),
      );
      return faults.map((status) => reply(undefined, status));
    }
    case "fault":
      context.metrics.count("Refused", 1);
      return [reply(first.id, first.status)];
  }
}
