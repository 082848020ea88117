/**
 * Counting work against the rate of whoever causes it. The unit is a call: about what AWS bills for one small write, one
 * post or one queue message. A request that AWS bills as several, for its size or for its many items, counts as several.
 */

import { MAX_SOCKET_MESSAGE_BYTES } from "../limits.ts";
import type { Ports } from "../ports.ts";
import type { Page } from "../table.ts";
import { sum } from "../values/lists.ts";
import { callBudget, type Payer, spend } from "./budgets.ts";

const KIB = 1024;
const WRITE_UNIT_BYTES = KIB;
const READ_UNIT_BYTES = 4 * KIB;
/** A read unit costs a fifth of a write unit. */
const READ_UNITS_PER_CALL = 5;
/** SQS bills a message by this many bytes. An event for another function is counted alike. */
const MESSAGE_UNIT_BYTES = 64 * KIB;
/** A timer is sent, received and deleted, and its handler reads at least the state that it is about. */
const TIMER_CALLS = 4;

const BILLED = ["table", "queues", "scheduler", "meshQueue", "files", "launcher", "sockets"] as const;
type Billed = Pick<Ports, (typeof BILLED)[number]>;

/** Ports that have one count all their calls against its payer. */
export interface Meter {
  readonly payer: Payer;
  /** The same services, uncounted. */
  readonly bypass: Billed;
  add(calls: number): void;
}

/** Charges `payer` for all the calls that `work` makes, and nobody else. */
export async function chargedTo(
  ports: Ports,
  payer: Payer,
  work: (counted: Ports & { readonly meter: Meter }) => Promise<void>,
): Promise<void> {
  let total = 0;
  const add = (calls: number): void => {
    total += calls;
  };
  const plain = unmetered(ports);
  const bypass = Object.fromEntries(BILLED.map((name) => [name, plain[name]])) as Billed;
  try {
    await work({ ...plain, ...counting(bypass, add), meter: { payer, bypass, add } });
  } finally {
    await spend(plain, callBudget(ports.settings, payer), total);
  }
}

/** For work that has been paid for in another way, or whose size is not the payer's doing. */
export function unmetered<P extends Ports>(ports: P): P {
  return { ...ports, ...ports.meter?.bypass, meter: undefined };
}

/** The posts that it takes to send this many bytes to one socket. */
export function postsFor(bytes: number): number {
  return Math.ceil(bytes / MAX_SOCKET_MESSAGE_BYTES);
}

/** About the bytes that DynamoDB or SQS would count for a value. */
function sizeOf(value: unknown): number {
  if (typeof value === "string") return Buffer.byteLength(value);
  if (typeof value !== "object" || value === null) return value === undefined ? 0 : 4;
  if (value instanceof Set || Array.isArray(value)) return sum([...value], sizeOf);
  return sum(Object.entries(value), ([name, each]) => (each === undefined ? 0 : name.length + sizeOf(each)));
}

function units(value: unknown, unitBytes: number): number {
  return Math.max(1, Math.ceil(sizeOf(value) / unitBytes));
}

const written = (item: unknown): number => units(item, WRITE_UNIT_BYTES);
const read = (items: unknown): number => units(items, READ_UNIT_BYTES) / READ_UNITS_PER_CALL;
const sent = (message: unknown): number => units(message, MESSAGE_UNIT_BYTES);

/** By method: what a request counts, given its arguments and its result. Any request counts at least one. */
type Prices<Service> = { readonly [Method in keyof Service]?: (input: unknown[], result: never) => number };

const TABLE_PRICES: Prices<Ports["table"]> = {
  get: (_key, item) => read(item),
  getMany: (_keys, items: unknown[]) => sum([...new Set(items)], read) + absentReads(items),
  query: (_range, { items }: Page<unknown>) => read(items),
  put: ([item]) => written(item),
  // DynamoDB bills a change by the size of the whole item.
  update: (_change, item) => written(item),
  exchange: ([, change], item) => Math.max(written(change), written(item)),
  writeMany: (lists) => sum(lists.flat(), written),
};

/** A key without an item is billed too. The set of distinct items has counted the first of them. */
function absentReads(items: readonly unknown[]): number {
  return Math.max(0, items.filter((item) => !item).length - 1) / READ_UNITS_PER_CALL;
}

function counting(services: Billed, add: (calls: number) => void): Billed {
  const watch = <S extends object>(service: S, prices: Prices<S> = {}): S =>
    new Proxy(service, {
      get:
        (_, method) =>
        async (...input: unknown[]) => {
          add(1);
          const result = await Reflect.apply(Reflect.get(service, method) as () => never, service, input);
          add(Math.max(0, (prices[method as keyof S]?.(input, result as never) ?? 1) - 1));
          return result;
        },
    });
  const { table, queues, scheduler, meshQueue, files, launcher, sockets } = services;
  return {
    table: watch(table, TABLE_PRICES),
    queues: watch(queues, { send: sent, receive: (_name, messages) => sent(messages) }),
    scheduler: watch(scheduler, { delay: () => TIMER_CALLS, schedule: () => TIMER_CALLS }),
    meshQueue: watch(meshQueue),
    files: watch(files),
    launcher: watch(launcher, { fanOut: sent }),
    sockets: { apex: watch(sockets.apex), wos: watch(sockets.wos) },
  };
}
