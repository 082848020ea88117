/** The Lambda handler of a function that the construct's `onMessage` has been given. */

import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { ApexError } from "../../shared/apex/codec/error.ts";
import type { MessageEvent, Pulled } from "../../shared/apex/codec/functions.ts";
import { isTopicAddress } from "../../shared/apex/codec/topics.ts";
import { NOT_NOW, type Status } from "../../shared/apex/codec/types.ts";
import { Message, REPLY } from "../apex/message.ts";
import { describe, numberFault, strayKeyFault } from "../arguments.ts";
import { within } from "../waiting.ts";
import { Backend } from "./client.ts";
import { MailboxReader, type Readable } from "./reading.ts";
import { request } from "./requests.ts";

/** The relay keeps no more of the reason for a refusal. */
const REASON_CHARACTERS = 1000;

export interface HandlerOptions {
  /** How many senders' messages are handled at once. Default 50. */
  readonly concurrency?: number;
}

export interface HandlerContext {
  /** Sends to anyone, as the address that the function handles. */
  readonly relay: Backend;
  /** Aborts when the invocation ends. A handler that is still running by then has run out of time. */
  readonly signal: AbortSignal;
}

type Handle = (message: Message, context: HandlerContext) => unknown;
type LambdaHandler = (event: MessageEvent, lambda: { getRemainingTimeInMillis(): number }) => Promise<void>;

/**
 * Makes the function's handler. A message is acknowledged when `handle` returns. If it throws or runs out of time,
 * held data comes again after a pause.
 */
export function messageHandler(handle: Handle, options: HandlerOptions = {}): LambdaHandler {
  if (typeof handle !== "function")
    throw new ApexError(501, `messageHandler takes a function, not ${describe(handle)}`);
  const { concurrency = 50 } = options;
  const fault =
    strayKeyFault("messageHandler", options, ["concurrency"]) ?? numberFault("concurrency", concurrency, 1);
  if (fault) throw new ApexError(501, fault);
  return async (event, lambda) => {
    const { endpoint, httpUrl: url, token } = event ?? {};
    if (!endpoint || !url || !token)
      throw new Error(
        "This is not the event of onMessage. Send a message to the function's address instead.",
      );
    if (typeof lambda?.getRemainingTimeInMillis !== "function")
      throw new Error("The handler needs Lambda's context. Pass it on as the second argument.");
    const ending = new AbortController();
    setMaxListeners(0, ending.signal);
    const context = { relay: new Backend({ url, token }), signal: ending.signal };
    const running = new Set<string>();
    const path = `/v1/endpoints/${encodeURIComponent(endpoint)}/pull`;
    await new MailboxReader({
      reader: randomUUID(),
      concurrency,
      // A pull whose answer is lost has taken deliveries with it, so only the last, which takes none, is repeated.
      pull: (body) =>
        request<Pulled>({ url, token }, "POST", path, { body, attempts: body.leave ? undefined : 1 }),
      handle(delivery) {
        running.add(delivery.id);
        return answerOf(handle, delivery, context).finally(() => running.delete(delivery.id));
      },
      remaining: () => lambda.getRemainingTimeInMillis(),
      wait: (ms, wake) => within(wake, undefined, ms, () => {}),
    })
      .run()
      .finally(() => {
        for (const id of running) console.error(`apex-wos: the handler ran out of time for ${id}`);
        ending.abort(new Error("the function has run out of time"));
      });
  };
}

async function answerOf(handle: Handle, { id, data }: Readable, context: HandlerContext): Promise<Status> {
  const { relay } = context;
  let answer: Status | undefined;
  const sends: Promise<unknown>[] = [];
  try {
    const message = new Message(id, data, {
      answer(code, text) {
        // Answers travel together, so one that the relay refused would take the others with it.
        answer ??= { code, text: String(text).slice(0, REASON_CHARACTERS) };
      },
      send(to, content, { options = [], ...given }) {
        const fault = strayKeyFault("a function's reply", given, ["hold", "deadline", "signal"]);
        if (fault) throw new ApexError(501, fault);
        // The reply would be published there, come back through the subscription, and be replied to again.
        if (isTopicAddress(to))
          throw new ApexError(550, `this message came from the topic ${to}, which takes no reply`);
        const inReplyTo = options.find(({ name }) => name === REPLY)?.transID;
        // Replies leave in order, as on a socket, and Lambda must not be frozen before one that is not awaited.
        const from = data.recipients[0]?.identity;
        const send = (): Promise<unknown> => relay.send(to, content, { ...given, from, inReplyTo });
        const sending = (sends.at(-1)?.then(send) ?? send()).then(() => {});
        sends.push(sending.catch(() => {}));
        return sending;
      },
    });
    // Its sender is being told that it was not delivered.
    if (message.hasExpired) message.defer();
    else await handle(message, context);
  } catch (error) {
    console.error(`apex-wos: the handler failed for ${id}`, error);
    answer ??= { code: NOT_NOW, text: "" };
  }
  await Promise.all(sends);
  return answer ?? { code: 250, text: "" };
}
