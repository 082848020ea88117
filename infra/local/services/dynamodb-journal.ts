/** Keeps the tables' items in the journal. */

import type { Journal } from "../journal.ts";

type Item = Record<string, unknown>;
type Ask = <T>(action: string, input: object) => Promise<T>;

interface Write {
  readonly TableName?: string;
  readonly Key?: Item;
  readonly Item?: Item;
  readonly RequestItems?: Record<string, { PutRequest?: Write; DeleteRequest?: Write }[]>;
}

export const WRITES = ["PutItem", "UpdateItem", "DeleteItem", "BatchWriteItem"];

export class TableJournal {
  private readonly journal: Journal;
  private readonly ask: Ask;
  private readonly keyNames = new Map<string, string[]>();
  /** Items are read back one call at a time, so that an older state is never recorded after a newer one. */
  private latest: Promise<unknown> = Promise.resolve();

  constructor(journal: Journal, ask: Ask) {
    this.journal = journal;
    this.ask = ask;
  }

  addTable(name: string, { KeySchema = [] }: { KeySchema?: { AttributeName: string }[] }): void {
    this.keyNames.set(
      name,
      KeySchema.map(({ AttributeName }) => AttributeName),
    );
  }

  /** Gives the tables that the template no longer has. Their items stay in the journal. */
  async restore(): Promise<string[]> {
    for (const TableName of this.keyNames.keys())
      for (const [, Item] of this.journal.under<Item>(`item ${TableName} `))
        await this.ask("PutItem", { TableName, Item });
    const names = new Set(this.journal.keysUnder("item ").map((key) => key.slice(0, key.indexOf(" "))));
    return [...names].filter((name) => !this.keyNames.has(name));
  }

  /** Records the items that a call has written, as they now are. A read waits until what it saw is recorded. */
  async note(action: string, input: Write): Promise<void> {
    if (!WRITES.includes(action)) return void (await this.latest);
    const batched = Object.entries(input.RequestItems ?? {}).flatMap(([TableName, requests]) =>
      requests.map(
        ({ PutRequest, DeleteRequest }): Write => ({ TableName, ...PutRequest, ...DeleteRequest }),
      ),
    );
    const noting = this.latest.then(() =>
      Promise.all((input.TableName ? [input] : batched).map((each) => this.record(each))),
    );
    this.latest = noting.catch(() => {});
    await noting;
  }

  private async record({ TableName = "", Key: given, Item: put }: Write): Promise<void> {
    const Key = Object.fromEntries(
      (this.keyNames.get(TableName) ?? []).map((name) => [name, (given ?? put)?.[name]]),
    );
    const { Item } = await this.ask<{ Item?: Item }>("GetItem", { TableName, Key, ConsistentRead: true });
    this.journal.set(`item ${TableName} ${JSON.stringify(Object.values(Key))}`, Item);
  }
}
