/** One connection to a peer: dial, greet, then send a WebSocket message's worth at a time and wait for it. */

import { MAX_PARTS, MAX_SOCKET_MESSAGE_BYTES } from "../limits.ts";
import { type Batch, bundlesOf, type Entry, type Handled, hold, readMailbox } from "../mailbox/index.ts";
import { all, type Context } from "../runtime/context.ts";
import { groupBy, runsOf, sum } from "../values/lists.ts";
import { byteLength } from "../values/text.ts";
import { credentialFor } from "./credentials.ts";
import { DIAL_WITHIN_MS, type Dialer, type Link, LinkDown } from "./link.ts";
import { type OutboxRef, outbox, outboxId, outboxName, readOverflows } from "./outbox.ts";
import { ROUTES_KEY, type RoutesRecord } from "./routes.ts";

/** Room for a part's header, and for timers that are rewritten as it leaves. */
const FRAMING_BYTES = 128;
/** A session that cannot send still reads this many windows ahead, to find and drop what is not durable. */
const MAX_WINDOWS_PASSED = 5;

export interface Outbound {
  readonly entry: Entry;
  /** Whatever shares a flow keeps its order. */
  readonly flow: string;
  /** Whose allowance it counts against if it comes to overflow. */
  readonly payer?: string;
  /** Whether it is kept when the peer is down. */
  readonly durable: boolean;
}

/** What a protocol adds to the forwarder. `mailbox` is always the peer's outbox, and never an overflow. */
export interface PeerProtocol<C extends Outbound, X extends Context = Context> {
  readonly maxAtOnce?: number;
  unpack(entry: Entry): C;
  greet(ownDomain: string, link: Link): Promise<void>;
  /** Sends them together, and gives those that the peer has put off. The rest are done with. */
  send(context: X, link: Link, mailbox: string, outbound: readonly C[]): Promise<readonly C[]>;
  /** Something that is not durable could not be sent. */
  drop(context: X, mailbox: string, outbound: C): Promise<void>;
  /** Called before an entry moves to an overflow, where it may outlast the outbox's storage. */
  beforeOverflow?(context: Context, mailbox: string, outbound: C): Promise<void>;
}

/** What became of an entry that the session has dealt with. */
type Result = "sent" | "overflowed" | "dropped" | "unsent";

export class PeerSession<C extends Outbound, X extends Context> {
  /** The durable entries that stay for the next session. */
  readonly left: Entry[] = [];
  state: "open" | "put-off" | "peer-down" | "no-route" = "open";
  hasSent = false;
  readonly #context: X;
  readonly #protocol: PeerProtocol<C, X>;
  readonly #ref: OutboxRef;
  readonly #outboxId: string;
  readonly #dialer: Dialer;
  readonly #mayHaveTransient: boolean;
  #link: Link | undefined;

  /** With `mayHaveTransient`, the mailbox is read on when nothing can be sent, to drop what must not wait. */
  constructor(
    context: X,
    protocol: PeerProtocol<C, X>,
    ref: OutboxRef,
    dialer: Dialer,
    mayHaveTransient: boolean,
  ) {
    this.#context = context;
    this.#protocol = protocol;
    this.#ref = ref;
    this.#outboxId = outboxId({ ...ref, flow: undefined });
    this.#dialer = dialer;
    this.#mayHaveTransient = mayHaveTransient;
  }

  async forward({ entries, until, finish }: Batch): Promise<Handled> {
    const context = this.#context;
    const outbound = entries.map((entry) => this.#protocol.unpack(entry));
    const flows = outbound.map(({ flow }) => flow);
    const waiting = this.#ref.flow ? undefined : await readOverflows(context, this.#ref, flows);
    const overflowing = new Set(waiting?.keys());
    const results = new Map<C, Result>();
    for (const message of runsOf(outbound, (next, run) => this.#fitsOneMessage([...run, next]))) {
      if (results.size > 0 && this.state === "open" && context.clock.now() >= until) break;
      for (const [each, result] of await this.#forwardMessage(message, overflowing, finish))
        results.set(each, result);
    }

    const unsent = [...results.keys()].filter((each) => results.get(each) === "unsent");
    const staying = unsent.filter(({ durable }) => durable);
    await this.#drop(unsent.filter(({ durable }) => !durable));
    this.left.push(...staying.map(({ entry }) => entry));
    const hasPassedEnough = this.left.length > MAX_WINDOWS_PASSED * context.settings.tuning.windowEntries;
    const isOutOfTime = results.size < outbound.length;
    return {
      finished: [...results.keys()].filter((each) => !staying.includes(each)).map(({ entry }) => entry),
      stop: isOutOfTime || (this.state !== "open" && (!this.#mayHaveTransient || hasPassedEnough)),
    };
  }

  async end(): Promise<void> {
    await this.#link?.close();
  }

  /** Sends what has nothing waiting ahead of it, and adds the flows that the peer puts off to `overflowing`. */
  async #forwardMessage(
    message: readonly C[],
    overflowing: Set<string>,
    finish: Batch["finish"],
  ): Promise<Map<C, Result>> {
    const results = new Map<C, Result>(message.map((each) => [each, "unsent"]));
    if (this.state !== "open") return results;
    const free = message.filter(({ flow }) => !overflowing.has(flow));
    const putOff = await this.#send(free);
    if (this.state !== "open") return results;

    for (const each of free) if (!putOff.includes(each)) results.set(each, "sent");
    this.hasSent ||= putOff.length < free.length;
    const dropped = putOff.filter(({ durable }) => !durable);
    await this.#drop(dropped);
    for (const each of dropped) results.set(each, "dropped");
    // What is not durable has had its one try. If it were sent again, it could arrive behind the rest of its flow.
    await finish(free.filter(({ durable }) => !durable).map(({ entry }) => entry));

    const kept = putOff.filter(({ durable }) => durable);
    if (this.#ref.flow) {
      if (kept.length > 0) this.state = "put-off";
      return results;
    }
    const moving = message.filter((each) => !free.includes(each) || kept.includes(each));
    await all([...groupBy(moving, ({ flow }) => flow).values()].map((flow) => this.#overflow(flow)));
    for (const each of moving) {
      overflowing.add(each.flow);
      results.set(each, "overflowed");
    }
    return results;
  }

  /** Gives what the peer has put off. If it cannot be reached, the session's state says so. */
  async #send(outbound: readonly C[]): Promise<readonly C[]> {
    if (outbound.length === 0) return [];
    try {
      return await this.#protocol.send(this.#context, await this.#connect(), this.#outboxId, outbound);
    } catch (error) {
      if (!(error instanceof LinkDown)) throw error;
      const { api, peer } = this.#ref;
      this.#context.log.warn("a peer is down", { api, peer, cause: error.message });
      if (this.state === "open") this.state = "peer-down";
      return outbound;
    }
  }

  async #drop(outbound: readonly C[]): Promise<void> {
    await all(outbound.map((each) => this.#protocol.drop(this.#context, this.#outboxId, each)));
  }

  async #overflow(outbound: readonly [C, ...C[]]): Promise<void> {
    const context = this.#context;
    const { flow, payer } = outbound[0];
    const ref = { ...this.#ref, flow };
    const mailbox = outbox(context, outboxId(ref));
    await all(outbound.map((each) => this.#protocol.beforeOverflow?.(context, this.#outboxId, each)));
    let record = await readMailbox(mailbox);
    const moving = outbound.map(({ entry }) => entry);
    for (const entries of bundlesOf(moving, context.settings.tuning.batchEntries))
      ({ record } = await hold(mailbox, record, { name: outboxName(ref), entries, payer, overQuota: true }));
  }

  #fitsOneMessage(message: readonly C[]): boolean {
    const bytes = sum(message, ({ entry }) => byteLength(entry.body) + FRAMING_BYTES);
    return message.length <= (this.#protocol.maxAtOnce ?? MAX_PARTS) && bytes <= MAX_SOCKET_MESSAGE_BYTES;
  }

  async #connect(): Promise<Link> {
    if (this.#link) return this.#link;
    const { table } = this.#context;
    const { api, peer } = this.#ref;
    const { dial, secrets } = this.#dialer;
    const { peers = [], revision } = (await table.get<RoutesRecord>(ROUTES_KEY)) ?? {};
    const url = peers.find(({ domain }) => domain === peer)?.[`${api}Url`];
    const token = url && (await credentialFor({ table, secrets }, peer, revision));
    if (!url || !token) {
      this.state = "no-route";
      throw new LinkDown("it is no longer a peer");
    }
    this.#link = await dial(`${url}?batch=1`, token, DIAL_WITHIN_MS);
    await this.#protocol.greet(this.#context.settings.domain, this.#link);
    return this.#link;
  }
}
