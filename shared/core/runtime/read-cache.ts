import type { Change, Condition, Key, Page, Range, Stored, Table } from "../table.ts";

function slotOf({ pk, sk }: Key): string {
  return `${pk} ${sk}`;
}

/**
 * The table, with some items read ahead for one request. Steps that would each read in turn then share one
 * round trip. An item is read afresh once it has been written through this table, successfully or not.
 */
export class ReadCache implements Table {
  readonly #table: Table;
  readonly #reading = new Map<string, Promise<Stored | undefined>>();
  readonly #read = new Map<string, Stored | undefined>();

  constructor(table: Table) {
    this.#table = table;
  }

  /** Reads those of the keys that it does not have. `get` need not wait for this, and `peek` must. */
  async prefetch(keys: readonly Key[]): Promise<void> {
    const distinct = new Map(keys.map((key) => [slotOf(key), key]));
    const missing = [...distinct.values()].filter((key) => !this.#reading.has(slotOf(key)));
    const batch = missing.length > 0 ? this.#table.getMany(missing) : Promise.resolve([]);
    for (const [index, key] of missing.entries()) {
      const item = batch.then((items) => {
        if (this.#reading.has(slotOf(key))) this.#read.set(slotOf(key), items[index]);
        return items[index];
      });
      this.#reading.set(slotOf(key), item);
    }
    await Promise.all(keys.map((key) => this.#reading.get(slotOf(key))));
  }

  /** An item that has been prefetched, for code that does no I/O. */
  peek<T extends Stored>(key: Key): T | undefined {
    return this.#read.get(slotOf(key)) as T | undefined;
  }

  forget<K extends Key>(key: K): K {
    this.#reading.delete(slotOf(key));
    this.#read.delete(slotOf(key));
    return key;
  }

  get<T extends Stored>(key: Key): Promise<T | undefined> {
    return (this.#reading.get(slotOf(key)) as Promise<T | undefined> | undefined) ?? this.#table.get<T>(key);
  }

  getMany<T extends Stored>(keys: readonly Key[]): Promise<(T | undefined)[]> {
    return this.#table.getMany(keys);
  }

  query<T extends Stored>(range: Range): Promise<Page<T>> {
    return this.#table.query(range);
  }

  put<T extends Stored>(item: T, when?: Condition): Promise<boolean> {
    return this.#table.put(this.forget(item), when);
  }

  update<T extends Stored>(key: Key, change: Change, when?: Condition): Promise<T | undefined> {
    return this.#table.update(this.forget(key), change, when);
  }

  exchange<T extends Stored>(key: Key, change: Change, when?: Condition): Promise<T | undefined> {
    return this.#table.exchange(this.forget(key), change, when);
  }

  delete(key: Key, when?: Condition): Promise<boolean> {
    return this.#table.delete(this.forget(key), when);
  }

  writeMany(puts: readonly Stored[], deletes: readonly Key[]): Promise<void> {
    for (const key of [...puts, ...deletes]) this.forget(key);
    return this.#table.writeMany(puts, deletes);
  }
}
