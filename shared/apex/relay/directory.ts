/** What the relay has to know to place copies, read in one round trip: attachments, access and routes. */

import {
  type LaneName,
  type Mailbox,
  type MailboxRecord,
  type Member,
  mailboxKey,
  membersOf,
  recordFrom,
} from "../../core/mailbox/index.ts";
import { outbox, outboxId } from "../../core/mesh/outbox.ts";
import { type Peer, ROUTES_KEY, type RoutesRecord, routeTo } from "../../core/mesh/routes.ts";
import { ReadCache } from "../../core/runtime/read-cache.ts";
import type { Key, Stored } from "../../core/table.ts";
import { baseOf, domainOf, isService } from "../../core/values/address.ts";
import type { Status } from "../codec/types.ts";
import { decide, toTake } from "../rights/decide.ts";
import { type AccessRecord, accessKeys, guardedEndpoint } from "../rights/entries.ts";
import { SEND_DATA } from "../rights/guarded.ts";
import type { Copy } from "./copy.ts";
import { endpointMailbox, mailboxIdOf } from "./endpoints.ts";
import { type ApexContext, type Intake, serviceAt } from "./service.ts";

export interface Parties {
  readonly originators: readonly string[];
  readonly recipients: readonly string[];
  /** The originators whose own records will be needed. Any other's costs a further round trip. */
  readonly withRecords?: readonly string[];
  /** Other items to fetch on the way. */
  readonly also?: readonly Key[];
}

function remembered<T>(known: Map<string, T>, key: string, workOut: () => T): T {
  if (!known.has(key)) known.set(key, workOut());
  return known.get(key) as T;
}

export class Directory {
  readonly #context: ApexContext;
  readonly #cache: ReadCache;
  readonly #holders = new Map<string, readonly Member[]>();
  /** Answers are kept, because a stream asks for the same mailbox and access check with every datagram. */
  readonly #mailboxIds = new Map<string, string>();
  readonly #denials = new Map<string, Status | undefined>();
  readonly #intakes = new Map<string, Intake | undefined>();

  private constructor(context: ApexContext) {
    this.#context = context;
    this.#cache = new ReadCache(context.table);
  }

  static async read(context: ApexContext, parties: Parties): Promise<Directory> {
    const { originators, recipients, withRecords = [], also = [] } = parties;
    const directory = new Directory(context);
    const isLocal = (identity: string): boolean => domainOf(identity) === context.settings.domain;
    const everyone = [...new Set([...originators, ...recipients])];
    const endpoints = [...new Set([...withRecords, ...recipients])].filter(
      (identity) => isLocal(identity) && !isService(identity),
    );
    // A client nearly always sends as one endpoint, and any other's look-ups can wait until they are needed.
    const [originator] = originators;
    for (const recipient of new Set(recipients))
      if (originator && isService(recipient))
        directory.#intakes.set(`${originator}\n${recipient}`, directory.#expect(originator, recipient));
    await directory.#cache.prefetch([
      ...endpoints.map((endpoint) => mailboxKey(directory.#mailboxIdOf(endpoint))),
      ...endpoints.filter((endpoint) => recipients.includes(endpoint)).flatMap(accessKeys),
      ...(everyone.every(isLocal) ? [] : [ROUTES_KEY]),
      ...also,
    ]);
    for (const endpoint of endpoints) {
      const record = directory.item<MailboxRecord>(mailboxKey(directory.#mailboxIdOf(endpoint)));
      if (record) directory.#holders.set(endpoint, membersOf(record));
    }
    return directory;
  }

  get peers(): readonly Peer[] {
    return this.item<RoutesRecord>(ROUTES_KEY)?.peers ?? [];
  }

  item<T extends Stored>(key: Key): T | undefined {
    return this.#cache.peek<T>(key);
  }

  peerFor(identity: string): Peer | undefined {
    const peer = routeTo(this.peers, domainOf(identity));
    return peer?.apexUrl ? peer : undefined;
  }

  /** The endpoint's own mailbox, or the outbox that leads to it and has one lane only. A service has none. */
  mailboxFor(identity: string, lane: LaneName = "main"): Mailbox | undefined {
    const context = this.#context;
    if (domainOf(identity) === context.settings.domain) {
      return isService(identity)
        ? undefined
        : { ...endpointMailbox(context, this.#mailboxIdOf(identity)), lane };
    }
    const peer = this.peerFor(identity);
    return peer && outbox(context, outboxId({ api: "apex", peer: peer.domain }));
  }

  /** An outbox's record costs a further read, since only the routes say which it is. */
  async recordOf({ id }: Mailbox): Promise<MailboxRecord> {
    const key = mailboxKey(id);
    await this.#cache.prefetch([key]);
    return recordFrom(this.item(key) ?? key);
  }

  /** The mailbox has changed, so its record is read again when it is next needed. */
  refresh({ id }: Mailbox): void {
    this.#cache.forget(mailboxKey(id));
  }

  /** Why the recipient does not take the originator's data. That is for the last relay to say. */
  denialOf(originator: string, recipient: string): Status | undefined {
    const { settings } = this.#context;
    if (domainOf(recipient) !== settings.domain) return undefined;
    return remembered(this.#denials, `${originator}\n${recipient}`, () => {
      const records = accessKeys(recipient).map((key) => this.item<AccessRecord>(key));
      const right = toTake(SEND_DATA, guardedEndpoint(recipient, records, this.peers));
      const refused = decide(settings, { address: originator }, right);
      return refused && { ...refused, text: "access denied" };
    });
  }

  /** Whether the connection was attached as an originator when the directory was read. */
  isAttached(endpoint: string, connection: string): boolean {
    return this.#holders.get(endpoint)?.some((member) => member.connection === connection) ?? false;
  }

  /** What takes data for a service's subaddress. Each is good for one use, since its reads then grow stale. */
  takeIntake({ originator, recipient }: Copy): Intake {
    const key = `${originator}\n${recipient}`;
    const intake = this.#intakes.get(key) ?? this.#expect(originator, recipient);
    this.#intakes.delete(key);
    if (!intake) throw new Error("no service takes data at this subaddress");
    return intake;
  }

  #expect(originator: string, recipient: string): Intake | undefined {
    if (baseOf(recipient) === recipient) return undefined;
    return serviceAt(this.#context, recipient)?.expect?.(this.#context, originator, recipient);
  }

  #mailboxIdOf(endpoint: string): string {
    return remembered(this.#mailboxIds, endpoint, () => mailboxIdOf(endpoint));
  }
}
