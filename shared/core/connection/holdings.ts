/** What each connection holds, so that it can be limited, terminated by name and freed when it ends. */

import { keyKind } from "../keys.ts";
import { CONNECTION_LIFETIME_MS, HOUR } from "../limits.ts";
import type { Ports } from "../ports.ts";
import { all } from "../runtime/context.ts";
import { itemsIn, type Key, type Stored, ttlAt } from "../table.ts";

/** One attachment, binding or registration. */
export interface Holding {
  /** What the client calls it: a transID or an MQID. */
  readonly ref: string;
  /** A mailbox id, or a bound domain. */
  readonly subject: string;
  readonly epoch: string;
}

export interface HoldingsRecord extends Stored {
  readonly refs?: ReadonlySet<string>;
  /** When its client was last known to be there. `liveness.ts` keeps it. */
  readonly heardAt?: number;
  readonly [slot: `ref:${string}`]: string | undefined;
}

/** Points from a connection's partition to a record elsewhere that ends with the connection. */
export interface Pointer extends Stored {
  readonly target?: Key;
}

const itemKey = keyKind("connection#* *", { erased: "when its socket is closed" });

export function connectionKey(connection: string, sk = "holdings"): Key {
  return itemKey(connection, sk);
}

/** A `ttl` for what is of no use once the connection has ended. */
export function connectionTtl(ports: Ports): number {
  return ttlAt(ports.clock.now() + CONNECTION_LIFETIME_MS + HOUR);
}

function slotValue({ subject, epoch }: Holding): string {
  return `${epoch} ${subject}`;
}

export function holdingsIn(record: HoldingsRecord | undefined): Holding[] {
  return [...(record?.refs ?? [])].map((ref) => {
    const [epoch = "", subject = ""] = record?.[`ref:${ref}`]?.split(" ") ?? [];
    return { ref, subject, epoch };
  });
}

export async function holdingsOf(ports: Ports, connection: string): Promise<Holding[]> {
  return holdingsIn(await ports.table.get<HoldingsRecord>(connectionKey(connection)));
}

export async function addHolding(
  ports: Ports,
  connection: string,
  holding: Holding,
): Promise<"added" | "ref-in-use" | "too-many"> {
  const slot = `ref:${holding.ref}`;
  const added = await ports.table.update(
    connectionKey(connection),
    {
      set: { [slot]: slotValue(holding), heardAt: ports.clock.now(), ttl: connectionTtl(ports) },
      include: { refs: [holding.ref] },
    },
    [
      [slot, "absent"],
      {
        any: [
          ["refs", "absent"],
          ["refs", "size<=", ports.settings.holdingsPerConnection - 1],
        ],
      },
    ],
  );
  if (added) return "added";
  const present = (await holdingsOf(ports, connection)).find(({ ref }) => ref === holding.ref);
  if (!present) return "too-many";
  return present.epoch === holding.epoch ? "added" : "ref-in-use";
}

export async function removeHolding(ports: Ports, connection: string, holding: Holding): Promise<void> {
  const slot = `ref:${holding.ref}`;
  await ports.table.update(
    connectionKey(connection),
    { set: { [slot]: undefined }, exclude: { refs: [holding.ref] } },
    [[slot, "=", slotValue(holding)]],
  );
}

/** Releases everything that an ended connection held, then forgets the connection. */
export async function endConnection(
  ports: Ports,
  connection: string,
  release: (holding: Holding) => Promise<void>,
): Promise<void> {
  const items: (HoldingsRecord & Pointer)[] = [];
  for await (const item of itemsIn<HoldingsRecord>(ports.table, { pk: connectionKey(connection).pk })) {
    items.push(item);
  }
  await all(items.flatMap(holdingsIn).map(release));
  await all(items.map(({ target }) => target && ports.table.delete(target)));
  await all(items.map(({ pk, sk }) => ports.table.delete({ pk, sk })));
}
