/** One private topic of the soak: what was published to it, what each feed gave, and how the two must agree. */

import type { ApexClient, ApexError, Endpoint, Expiry, Feed, Topic } from "../client/index.ts";
import { HOUR } from "../shared/core/limits.ts";

export const HISTORY_MS: number = HOUR;

export type Member = readonly [ApexClient, Endpoint];

interface Reader {
  readonly topic: Topic;
  /** What its feeds have given, one after the other. */
  readonly texts: string[];
  feed?: Feed;
  ended?: Promise<void>;
  /** The code of the error that has ended a feed. */
  failure?: number;
  isRemoved?: boolean;
}

export class Room {
  readonly faults: string[] = [];
  /** By text, the position that its `publish` resolved with. */
  readonly published = new Map<string, number>();
  readonly members: readonly Member[];
  /** The topic as its owner's client has it. */
  readonly #topic: Topic;
  readonly #readers = new Map<Member, Reader>();
  #begun = 0;

  private constructor(topic: Topic, members: readonly Member[]) {
    this.#topic = topic;
    this.members = members;
  }

  /** The first member owns it. */
  static async open(name: string, members: readonly Member[]): Promise<Room> {
    const [, owner] = members[0] as Member;
    const options = { members: members.map(([, { address }]) => address), history: HISTORY_MS };
    const room = new Room(await owner.createTopic(name, options), members);
    for (const member of members) {
      const reader = { topic: member[1].topic(name), texts: [] };
      room.#readers.set(member, reader);
      await room.#read(reader);
    }
    return room;
  }

  get delivered(): number {
    return [...this.#readers.values()].reduce((total, { texts }) => total + texts.length, 0);
  }

  /** Whether a feed has yet to come to the last position, or to hear of its removal. */
  get isBehind(): boolean {
    return [...this.#readers.values()].some(
      ({ texts, isRemoved, failure }) => !failure && (isRemoved || texts.length < this.published.size),
    );
  }

  async publish([, endpoint]: Member): Promise<void> {
    const { name } = this.#topic;
    const text = `${name}:${this.#begun++}`;
    await endpoint
      .topic(name)
      .publish(text)
      .then(
        ({ position }) => this.published.set(text, position),
        (error) => this.#check(false, `${text} was refused: ${error}`),
      );
  }

  /** The member closes its feed, and opens another from its position once `away` has resolved. */
  async stepOut(member: Member, away: Promise<unknown>): Promise<void> {
    const reader = this.#readers.get(member) as Reader;
    reader.feed?.close();
    await Promise.all([reader.ended, away]);
    await this.#read(reader);
  }

  /** From then on all of its frames are searched, since the SDK would drop what comes for a feed that has ended. */
  async remove(member: Member): Promise<void> {
    const [client, { address }] = member;
    const reader = this.#readers.get(member) as Reader;
    reader.isRemoved = true;
    await insist(() => this.#topic.removeMember(address));
    const firstBarred = this.#begun;
    const pattern = new RegExp(`>${this.#topic.name}:(\\d+)<`, "g");
    client.on("frame", ({ text }) => {
      for (const [, number] of text.matchAll(pattern))
        this.#check(Number(number) < firstBarred, `${address} got message ${number} after its removal`);
    });
    for (const question of ["history", "members", "present"] as const) {
      const code = await codeOf(insist<unknown>(() => reader.topic[question]()));
      this.#check(
        code === 537,
        `${address} asked for ${question} after its removal, and got ${code ?? "it"}`,
      );
    }
  }

  /** Holds the log to what was published, and each feed to the log. */
  async audit(): Promise<void> {
    const log = await this.#topic.history({ after: 0, limit: 1000 });
    const { size } = this.published;
    this.#check(log.length === size, `the log has ${log.length} messages of ${size}`);
    const latest = new Map<string, number>();
    for (const [index, message] of log.entries()) {
      const [text, position] = [message.text(), index + 1];
      const isInPlace = message.position === position && this.published.get(text) === position;
      this.#check(isInPlace, `${text} stands at ${position}, and was given ${this.published.get(text)}`);
      const number = Number(text.split(":")[1]);
      this.#check(number > (latest.get(message.from) ?? -1), `${text} is out of its publisher's order`);
      latest.set(message.from, number);
    }
    for (const [[, { address }], { texts, isRemoved, failure }] of this.#readers) {
      const due = (isRemoved ? log.slice(0, texts.length) : log).map((message) => message.text());
      this.#check(texts.join() === due.join(), `${address} got another sequence than the log's`);
      const end = failure ? `ended with ${failure}` : "goes on";
      this.#check(failure === (isRemoved ? 537 : undefined), `the feed of ${address} ${end}`);
    }
  }

  /** `returner` is a member who comes back once all of the history has expired. */
  async auditExpiry(returner: Endpoint): Promise<void> {
    const { name } = this.#topic;
    const { size } = this.published;
    const expiries: Expiry[] = [];
    const topic = returner.topic(name);
    const feed = await topic.subscribe({ after: 0, onExpired: (expiry) => expiries.push(expiry) });
    await topic.publish("back");
    const { value } = await feed.next();
    feed.close();
    const told = expiries.map(({ from, to }) => `${from} to ${to}`).join();
    const isRight = told === `1 to ${size}` && value?.position === size + 1;
    this.#check(
      isRight,
      `of ${size} expired messages a feed was told "${told}", and then got ${value?.position}`,
    );
  }

  async #read(reader: Reader): Promise<void> {
    const feed = await reader.topic.subscribe({ after: reader.feed?.position ?? 0 });
    const loop = async (): Promise<void> => {
      for await (const message of feed) reader.texts.push(message.text());
    };
    reader.feed = feed;
    reader.ended = codeOf(loop()).then((code) => {
      reader.failure ??= code;
    });
  }

  #check(holds: boolean, fault: string): void {
    if (!holds) this.faults.push(`In the topic ${this.#topic.name}, ${fault}`);
  }
}

function codeOf(call: Promise<unknown>): Promise<number | undefined> {
  return call.then(
    () => undefined,
    ({ code }: ApexError) => code,
  );
}

/** A call that meets a cut or a kill fails with 451, or with 550 if no answer comes. */
async function insist<T>(call: () => Promise<T>): Promise<T> {
  return call().catch((error: ApexError) => {
    if (error.code === 451 || error.code === 550) return insist(call);
    throw error;
  });
}
