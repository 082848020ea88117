/**
 * Deletes a table's items by their time to live. DynamoDB may do so at any time from their expiry on, or days later.
 * Here it happens within the hour, so that code which needs an expired item to stay fails, and so does code that
 * needs it to be gone.
 */

import type { AttributeValue, ScanOutput } from "@aws-sdk/client-dynamodb";
import type { Cancel, Clock } from "../clock.ts";

type Item = Record<string, AttributeValue>;
type Ask = <T>(action: string, input: object) => Promise<T>;

const SWEEP_WITHIN_MS = 60 * 60_000;

export interface ExpiringTable {
  readonly name: string;
  readonly keyNames: readonly string[];
  /** The attribute that holds an item's expiry, in epoch seconds. */
  readonly attribute: string;
}

export class TableExpiry {
  private readonly table: ExpiringTable;
  private readonly clock: Clock;
  private readonly ask: Ask;
  private nextSweep?: { readonly at: number; readonly cancel: Cancel };

  constructor(table: ExpiringTable, clock: Clock, ask: Ask) {
    this.table = table;
    this.clock = clock;
    this.ask = ask;
  }

  /** Any write may have set an expiry, which the next sweep finds. */
  noteWrite(): void {
    this.sweepBy(Date.now() + SWEEP_WITHIN_MS);
  }

  private sweepBy(at: number): void {
    if (at >= (this.nextSweep?.at ?? Infinity)) return;
    this.nextSweep?.cancel();
    const cancel = this.clock.at(at, () => {
      this.nextSweep = undefined;
      // A table that cannot be read just now, as when DynamoDB Local is stopping, is swept later.
      this.clock.hold(this.sweep().catch(() => this.noteWrite()));
    });
    this.nextSweep = { at, cancel };
  }

  private async sweep(): Promise<void> {
    const { name: TableName, attribute } = this.table;
    let earliest = Infinity;
    let page: ScanOutput = {};
    do {
      page = await this.ask("Scan", { TableName, ExclusiveStartKey: page.LastEvaluatedKey });
      for (const item of page.Items ?? []) {
        const expiresAt = Number(item[attribute]?.N ?? Infinity) * 1000;
        if (expiresAt <= Date.now()) await this.deleteUnlessRenewed(item);
        else earliest = Math.min(earliest, expiresAt);
      }
    } while (page.LastEvaluatedKey);
    this.sweepBy(Math.max(earliest, Date.now() + SWEEP_WITHIN_MS));
  }

  private async deleteUnlessRenewed(item: Item): Promise<void> {
    const { name: TableName, keyNames, attribute } = this.table;
    await this.ask("DeleteItem", {
      TableName,
      Key: Object.fromEntries(keyNames.map((name) => [name, item[name]])),
      ConditionExpression: "#expiry = :seen",
      ExpressionAttributeNames: { "#expiry": attribute },
      ExpressionAttributeValues: { ":seen": item[attribute] },
    }).catch((error) => {
      if (!/ConditionalCheckFailed|conditional request failed/.test(String(error))) throw error;
    });
  }
}
