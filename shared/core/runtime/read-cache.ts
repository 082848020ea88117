import type { Key, Stored, Table } from "../table.ts";

/**
 * The table, with `keys` already being read. Steps that would each read in turn then share one round trip.
 * An item is read afresh once it has been written through this table, successfully or not.
 */
export function prefetching(table: Table, keys: readonly Key[]): Table {
  const slot = ({ pk, sk }: Key): string => `${pk} ${sk}`;
  const items = table.getMany(keys);
  // Whoever needs them hears of a failure.
  items.catch(() => {});
  const places = new Map(keys.map((key, index) => [slot(key), index]));
  const stale = <K extends Key>(key: K): K => {
    places.delete(slot(key));
    return key;
  };
  return {
    async get<T extends Stored>(key: Key): Promise<T | undefined> {
      const place = places.get(slot(key));
      return place === undefined ? table.get<T>(key) : ((await items)[place] as T | undefined);
    },
    getMany: (several) => table.getMany(several),
    query: (range) => table.query(range),
    put: (item, when) => table.put(stale(item), when),
    update: (key, change, when) => table.update(stale(key), change, when),
    exchange: (key, change, when) => table.exchange(stale(key), change, when),
    delete: (key, when) => table.delete(stale(key), when),
    writeMany: (puts, deletes) => table.writeMany(puts.map(stale), deletes.map(stale)),
  };
}
