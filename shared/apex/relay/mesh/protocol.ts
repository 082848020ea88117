/** APEX from relay to relay: bind, then data with its timers reduced as it leaves (RFC 3342 section 2). */

import { ANSWER_WITHIN_MS, type Link, LinkDown } from "../../../core/mesh/link.ts";
import type { Outbound, PeerProtocol } from "../../../core/mesh/peer-session.ts";
import { all } from "../../../core/runtime/context.ts";
import { readAnswer } from "../../codec/answers.ts";
import { ApexError } from "../../codec/error.ts";
import { formatMessages, parseMessage } from "../../codec/frames.ts";
import { relayedId } from "../../codec/message-id.ts";
import { formatOperation } from "../../codec/operations.ts";
import type { Part, Status } from "../../codec/types.ts";
import { payerOf, payloadAt } from "../copy.ts";
import { detachFromStorage, type Outcome, outcomeKey } from "../reports/outcomes.ts";
import { conclude, reportDelay } from "../reports/reporting.ts";
import type { ApexContext } from "../service.ts";
import { type Envelope, flowTo, readEnvelope } from "./outbox.ts";

const PEER_DOWN: Status = { code: 550, text: "the next relay could not take it" };

interface Datagram extends Outbound, Envelope {
  readonly payload: string;
}

/** Sends MSGs together, and gives their answers by id. */
async function exchange(
  link: Link,
  parts: readonly Part[],
  msLeft: () => number,
): Promise<Map<string, Status>> {
  for (const text of formatMessages(parts, true)) link.send(text);
  const answers = new Map<string, Status>();
  while (answers.size < parts.length) {
    const message = parseMessage(await link.next(msLeft()));
    try {
      if (message.fault) throw message.fault.error;
      for (const { kind, id, payload } of message.parts) {
        if (kind === "MSG" || !parts.some((part) => part.id === id))
          throw new ApexError(500, "it is no answer");
        answers.set(id ?? "", readAnswer(kind, payload));
      }
    } catch (error) {
      throw error instanceof ApexError
        ? new LinkDown("the peer sent something other than an APEX answer")
        : error;
    }
  }
  return answers;
}

async function end(
  context: ApexContext,
  mailbox: string,
  { entry, watched }: Datagram,
  status: Status,
): Promise<void> {
  const outcome = watched && (await context.table.get<Outcome>(outcomeKey({ mailbox, copy: entry.id })));
  if (outcome) await conclude(context, outcome, status);
}

export const apexProtocol: PeerProtocol<Datagram, ApexContext> = {
  unpack(entry) {
    const { envelope, payload } = readEnvelope(entry);
    return { ...envelope, entry, payload, flow: flowTo(envelope), payer: payerOf(envelope) };
  },

  async greet(relay, link) {
    const payload = formatOperation({ type: "bind", relay, transID: 1, options: [] });
    const [answer] = (
      await exchange(link, [{ kind: "MSG", id: "bind", payload }], () => ANSWER_WITHIN_MS)
    ).values();
    if (answer?.code !== 250) throw new LinkDown(`the peer refused to bind ${relay}, with ${answer?.code}`);
  },

  async send(context, link, mailbox, outbound) {
    const { clock } = context;
    // reportAfter leaves as zero once it has run out, so the next relay will not say so.
    const delayedBy = (time: number): Datagram[] =>
      outbound.filter(({ delayAt = Infinity }) => delayAt <= time);
    const now = clock.now();
    const notices = all(delayedBy(now).map(({ entry }) => reportDelay(context, { mailbox, copy: entry.id })));

    // What has expired is not sent, and its timer reports it.
    const outgoing = outbound
      .filter(({ entry }) => now < (entry.expiresAt ?? Infinity))
      .map((datagram, serial) => ({ datagram, id: relayedId(datagram.key, datagram.relays + 1, serial) }));
    const parts = outgoing.map(
      ({ id, datagram }): Part => ({
        kind: "MSG",
        id,
        payload: payloadAt(datagram.payload, datagram.entry.since, now),
      }),
    );
    const answering = exchange(link, parts, () => now + ANSWER_WITHIN_MS - clock.now());
    await all<unknown>([answering, notices]);
    const answers = await answering;

    const putOff: Datagram[] = [];
    await all(
      outgoing.map(async ({ id, datagram }) => {
        const status = answers.get(id) ?? PEER_DOWN;
        context.log.debug("forwarded", {
          key: datagram.key,
          recipient: datagram.recipient,
          code: status.code,
        });
        if (datagram.durable && status.code >= 300 && status.code < 500) putOff.push(datagram);
        else await end(context, mailbox, datagram, status);
      }),
    );
    return putOff;
  },

  drop: (context, mailbox, datagram) => end(context, mailbox, datagram, PEER_DOWN),

  async beforeOverflow(context, mailbox, { entry, watched }) {
    if (watched) await detachFromStorage(context, { mailbox, copy: entry.id });
  },
};
