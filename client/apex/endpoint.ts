/** An attached endpoint as the application uses it: sending, receiving, and the way to the relay's services. */

import { ApexError, errorOf } from "../../shared/apex/codec/error.ts";
import { readStatus } from "../../shared/apex/codec/operations.ts";
import { REQUEST } from "../../shared/apex/codec/types.ts";
import { parseXml } from "../../shared/apex/codec/xml.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { describe, strayKeyFault } from "../arguments.ts";
import type { Emitter } from "../events.ts";
import { MAX_TRANS_ID, randomTransID } from "../ids.ts";
import type { TopicOptions } from "../topics/topic.ts";
import { type Abortable, deferred, within } from "../waiting.ts";
import { Access } from "./access.ts";
import type { Content } from "./content.ts";
import { type Asking, canonical, compose, SEND_OPTIONS, type SendOptions } from "./datagram.ts";
import type { ApexEvents, Expectations, Report } from "./expectations.ts";
import type { Inbox } from "./inbox.ts";
import type { Message } from "./message.ts";
import { Presence } from "./presence.ts";
import { noReplyError } from "./refusing.ts";
import type { ServiceLink } from "./services.ts";
import { listTopics, Topic } from "./topic.ts";

const REQUEST_MS = 30_000;
/** The relay reports an unanswered datagram after ten minutes, and a report may take a while to travel. */
const UNANSWERED_MS = 600_000;
const REPORT_MS = 60_000;

export interface TrackOptions extends SendOptions {
  /** Have every relay on the way report, not just the last. */
  readonly trace?: boolean;
  readonly onReport?: (report: Report) => void;
  /** One from `randomTransID()`, so that it can be stored before the message leaves. By default one is drawn. */
  readonly transID?: number;
}

export interface Tracking {
  readonly transID: number;
  /** One final report per recipient, in their order, whether or not it tells of success. */
  readonly outcomes: Promise<Report[]>;
}

/** What the client does for its endpoints. */
export interface Host {
  readonly inbox: Inbox;
  readonly expectations: Expectations;
  readonly closed: Promise<Error | undefined>;
  post(render: (spent: number) => string, options: SendOptions): Promise<void>;
  detach(): Promise<void>;
  readonly events: Emitter<ApexEvents>;
}

function listOf(to: string | readonly string[]): string[] {
  return [...new Set((typeof to === "object" && to ? [...to] : [to]).map(canonical))];
}

/** An attached endpoint. It stays attached across reconnections, until it is detached or taken over. */
export class Endpoint implements AsyncIterable<Message> {
  readonly address: string;
  readonly access: Access;
  readonly presence: Presence;
  /** Resolves when the attachment ends: with the error, if the application did not end it. */
  readonly closed: Promise<Error | undefined>;
  readonly #host: Host;
  readonly #link: ServiceLink;

  constructor(address: string, host: Host) {
    this.address = address;
    this.closed = host.closed;
    this.#host = host;
    this.#link = {
      address,
      newTransID: () => host.expectations.newTransID(),
      watchers: host.expectations.watchers,
      guard: (callback) => host.events.guard(callback),
      send: (to, content, options) => this.send(to, content, options),
      ask: async (to, content, transID, options) => {
        const patience = options?.hold ? Infinity : REQUEST_MS;
        // Only a report tells of a refusal in another domain, or that it cannot be reached.
        const abroad = domainOf(to) !== domainOf(address) && {
          reportErrors: true,
          deadline: options?.hold ? undefined : patience,
        };
        const answer = await this.#exchange(to, content, { ...abroad, ...options, transID }, patience);
        const root = parseXml(answer.text());
        const code = Number(root.attributes.code ?? 250);
        if (code !== 250 && root.name === "reply") throw errorOf(readStatus(root));
        return root;
      },
    };
    this.access = new Access(this.#link);
    this.presence = new Presence(this.#link);
  }

  /** Resolves when the relay has accepted it. Sends arrive in the order of the calls, awaited or not. */
  async send(to: string | readonly string[], content: Content, options: SendOptions = {}): Promise<void> {
    await this.#post(listOf(to), content, { ...this.#copyOptions(options), transID: randomTransID() });
  }

  /** Resolves when the recipient has acknowledged it, and otherwise rejects with the report's code. */
  async deliver(to: string, content: Content, options: TrackOptions = {}): Promise<Report> {
    const [report] = await (await this.track(to, content, options)).outcomes;
    if (report?.code === 250) return report;
    throw new ApexError(report?.code ?? 550, `not delivered to ${to}: ${report?.text}`);
  }

  /** Resolves when the relay has accepted it, with the outcomes still to come. */
  async track(to: string | readonly string[], content: Content, given: TrackOptions = {}): Promise<Tracking> {
    const { expectations, events } = this.#host;
    const options = this.#copyOptions(given, "trace", "onReport", "transID");
    const recipients = listOf(to);
    const { transID = expectations.newTransID() } = options;
    if (!Number.isInteger(transID) || transID < 1 || transID > MAX_TRANS_ID)
      throw new ApexError(501, `transID must be one that randomTransID() gave, not ${describe(transID)}`);
    if (expectations.has(transID)) throw new ApexError(555, `transID ${transID} still awaits its outcome`);
    const finals = new Map<string, Report>();
    const all = deferred<Report[]>();
    expectations.set(transID, {
      fail: all.reject,
      report(report) {
        if (report.final && recipients.includes(report.recipient) && !finals.has(report.recipient))
          finals.set(report.recipient, report);
        if (finals.size === recipients.length)
          all.resolve(recipients.flatMap((each) => finals.get(each) ?? []));
        events.guard(() => options.onReport?.(report));
      },
    });
    try {
      await this.#post(recipients, content, { ...options, transID, status: options.trace ? "all" : "final" });
    } catch (error) {
      expectations.delete(transID);
      throw error;
    }

    // Reports about held data are held too. Others are lost if they find this endpoint away.
    const { hold, deadline, reportAfter = 0, returnTrip, signal } = options;
    const patience =
      hold && !returnTrip
        ? Infinity
        : (deadline ?? (hold ? Infinity : reportAfter + UNANSWERED_MS)) + (returnTrip ?? REPORT_MS);
    const outcomes = within(all.promise, signal, patience, () => {
      throw new ApexError(451, "no report came, so the outcome is not known");
    }).finally(() => expectations.delete(transID));
    outcomes.catch(() => {});
    return { transID, outcomes };
  }

  /** Resolves with what the recipient passes to `message.reply`. The deadline is 30 s unless given. */
  async request(to: string, content: Content, options: SendOptions = {}): Promise<Message> {
    const transID = this.#link.newTransID();
    const own = [...(options.options ?? []), { name: REQUEST, transID }];
    return this.#exchange(canonical(to), content, {
      ...this.#copyOptions(options),
      deadline: options.deadline ?? REQUEST_MS,
      transID,
      reportErrors: true,
      options: own,
    });
  }

  /** A topic of this domain, or with `NAME@DOMAIN` one of a peer's. It makes no call. */
  topic(name: string): Topic {
    return new Topic(this.#link, name);
  }

  /** The topic is private unless it is `open`, and this endpoint's user owns it. */
  async createTopic(name: string, options: TopicOptions = {}): Promise<Topic> {
    return this.topic(name).create(options);
  }

  /** The names of a domain's open topics, and of those that this endpoint is a member of. */
  topics(domain?: string, options?: Abortable): Promise<string[]> {
    return listTopics(this.#link, domain, options);
  }

  /** Each message is acknowledged when the loop comes round. Before leaving the loop, call `message.ack()`. */
  [Symbol.asyncIterator](): AsyncIterator<Message> {
    return this.#host.inbox.read();
  }

  /**
   * Runs `handler` on one message at a time, and acknowledges each when it returns. If it throws, the
   * client's `error` event says so and the message is deferred. Settles when the attachment ends.
   */
  listen(handler: (message: Message) => unknown): Promise<void> {
    const listening = (async () => {
      for await (const message of this) {
        try {
          await handler(message);
        } catch (error) {
          message.defer();
          this.#host.events.emit("error", error);
        }
      }
    })();
    // Being taken over is also told by `closed` and an event, so it need not end the process.
    this.closed.then((error) => error && listening.catch(() => {}));
    return listening;
  }

  /** Ends the attachment. Held data that has not been acknowledged stays for the next. */
  detach(): Promise<void> {
    return this.#host.detach();
  }

  /** Warns of unknown options, and copies them so that the caller may go on to change its own. */
  #copyOptions<T extends SendOptions>(options: T, ...others: string[]): T {
    this.#host.events.warn(strayKeyFault("sending", options, [...SEND_OPTIONS, ...others]));
    return { ...options };
  }

  #post(to: readonly string[], content: Content, asking: Asking): Promise<void> {
    return this.#host.post(compose(this.address, to, content, asking), asking);
  }

  async #exchange(
    to: string,
    content: Content,
    asking: Asking,
    deadline = asking.deadline ?? REQUEST_MS,
  ): Promise<Message> {
    const { expectations } = this.#host;
    const { transID, signal } = asking;
    const reply = deferred<Message>();
    expectations.set(transID, {
      from: to,
      reply: reply.resolve,
      fail: reply.reject,
      report: ({ code, text }) =>
        code >= 400 && reply.reject(new ApexError(code, `not delivered to ${to}: ${text}`)),
    });
    try {
      this.#post([to], content, asking).catch(reply.reject);
      return await within(reply.promise, signal, deadline, () => {
        throw noReplyError(to, deadline);
      });
    } finally {
      expectations.delete(transID);
    }
  }
}
