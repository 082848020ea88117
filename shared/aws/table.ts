/** The `Table` port, on DynamoDB. */

import {
  type AttributeValue,
  BatchGetItemCommand,
  BatchWriteItemCommand,
  type ConditionalCheckFailedException,
  DeleteItemCommand,
  type DeleteItemInput,
  DynamoDBClient,
  type DynamoDBClientConfig,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
  UpdateItemCommand,
  type WriteRequest,
} from "@aws-sdk/client-dynamodb";
import { marshall, unmarshall } from "@aws-sdk/util-dynamodb";
import { FORMAT_VERSION } from "../core/limits.ts";
import { all } from "../core/runtime/context.ts";
import type { Change, Clause, Condition, Key, Page, Range, Stored, Table } from "../core/table.ts";
import { chunks } from "../core/values/lists.ts";
import { isError, pooledClient } from "./client-config.ts";
import { backOff } from "./clock.ts";
import { Expressions } from "./expressions.ts";
import { Links } from "./links.ts";

type Item = Record<string, AttributeValue>;

const BATCH_KEYS = 100;
const BATCH_WRITES = 25;
const BATCH_RETRIES = 7;
const KNOWN_FORMAT: Clause = {
  any: [
    ["v", "absent"],
    ["v", "<=", FORMAT_VERSION],
  ],
};

export class DynamoTable implements Table {
  private readonly name: string;
  private readonly client: DynamoDBClient;

  constructor(name: string, config: DynamoDBClientConfig = {}, links: Links = new Links()) {
    this.name = name;
    this.client = pooledClient(links.pool(), (own) => new DynamoDBClient({ ...own, ...config }));
  }

  async get<T extends Stored>(key: Key): Promise<T | undefined> {
    const { Item } = await this.client.send(
      new GetItemCommand({ TableName: this.name, Key: keyOf(key), ConsistentRead: true }),
    );
    return Item && read<T>(Item);
  }

  async getMany<T extends Stored>(keys: readonly Key[]): Promise<(T | undefined)[]> {
    const distinct = [...new Map(keys.map((key) => [idOf(key), keyOf(key)])).values()];
    const batches = await Promise.all(chunks(distinct, BATCH_KEYS).map((batch) => this.getBatch(batch)));
    const items = batches.flat().map((item) => read<T>(item));
    const found = new Map(items.map((item) => [idOf(item), item]));
    return keys.map((key) => found.get(idOf(key)));
  }

  async query<T extends Stored>({ pk, prefix = "", after, limit, descending }: Range): Promise<Page<T>> {
    // DynamoDB refuses a starting key outside the prefix. Such a key sorts either before all matches or after all of them.
    const start = after?.startsWith(prefix) ? after : undefined;
    const isPast =
      after && !start && Buffer.from(after).compare(Buffer.from(prefix)) === (descending ? -1 : 1);
    if (isPast) return { items: [] };

    const { Items = [], LastEvaluatedKey } = await this.client.send(
      new QueryCommand({
        TableName: this.name,
        KeyConditionExpression: prefix ? "pk=:pk AND begins_with(sk,:prefix)" : "pk=:pk",
        ExpressionAttributeValues: marshall(prefix ? { ":pk": pk, ":prefix": prefix } : { ":pk": pk }),
        ExclusiveStartKey: start ? keyOf({ pk, sk: start }) : undefined,
        Limit: limit,
        ScanIndexForward: descending ? false : undefined,
        ConsistentRead: true,
      }),
    );
    return { items: Items.map((item) => read<T>(item)), after: LastEvaluatedKey?.sk?.S };
  }

  async put<T extends Stored>(item: T, when?: Condition): Promise<boolean> {
    const expressions = new Expressions();
    const command = new PutItemCommand({
      TableName: this.name,
      Item: stamped(item),
      ...guard(expressions, when),
    });
    return (await this.unlessRefused(item, when, this.client.send(command))) !== undefined;
  }

  update<T extends Stored>(key: Key, change: Change, when?: Condition): Promise<T | undefined> {
    return this.change<T>(key, change, when, "ALL_NEW");
  }

  exchange<T extends Stored>(key: Key, change: Change, when?: Condition): Promise<T | undefined> {
    return this.change<T>(key, change, when, "ALL_OLD");
  }

  async delete(key: Key, when?: Condition): Promise<boolean> {
    const expressions = new Expressions();
    const command = new DeleteItemCommand({
      TableName: this.name,
      Key: keyOf(key),
      ...guard(expressions, when),
    });
    return (await this.unlessRefused(key, when, this.client.send(command))) !== undefined;
  }

  async writeMany(puts: readonly Stored[], deletes: readonly Key[]): Promise<void> {
    const requests: WriteRequest[] = [
      ...puts.map((item) => ({ PutRequest: { Item: stamped(item) } })),
      ...deletes.map((key) => ({ DeleteRequest: { Key: keyOf(key) } })),
    ];
    await all(chunks(requests, BATCH_WRITES).map((batch) => this.writeBatch(batch)));
  }

  private async change<T extends Stored>(
    key: Key,
    change: Change,
    when: Condition | undefined,
    returning: "ALL_NEW" | "ALL_OLD",
  ): Promise<T | undefined> {
    const expressions = new Expressions();
    const command = new UpdateItemCommand({
      TableName: this.name,
      Key: keyOf(key),
      UpdateExpression: expressions.update(change),
      ...guard(expressions, when),
      ReturnValues: returning,
    });
    const output = await this.unlessRefused(key, when, this.client.send(command));
    return output && read<T>({ ...keyOf(key), ...output.Attributes });
  }

  /** Returns nothing if the caller's condition failed. If the item has a newer format this throws, as a read does. */
  private async unlessRefused<T>(
    key: Key,
    when: Condition | undefined,
    write: Promise<T>,
  ): Promise<T | undefined> {
    try {
      return await write;
    } catch (error) {
      if (!isError(error, "ConditionalCheckFailedException")) throw error;
      const { Item } = error as ConditionalCheckFailedException;
      if (Item) read(Item);
      // Some emulators do not return the item. Without a condition, only its format can be the cause.
      else if (!when?.length) await this.get(key);
      return undefined;
    }
  }

  private async writeBatch(requests: WriteRequest[], attempt = 0): Promise<void> {
    const { UnprocessedItems } = await this.client.send(
      new BatchWriteItemCommand({ RequestItems: { [this.name]: requests } }),
    );
    const rest = UnprocessedItems?.[this.name] ?? [];
    if (rest.length === 0) return;
    if (attempt === BATCH_RETRIES) throw new Error(`DynamoDB keeps leaving ${rest.length} items unwritten.`);
    await backOff(attempt);
    await this.writeBatch(rest, attempt + 1);
  }

  /** Keys come back unprocessed when the answer is too large or a partition is throttled. */
  private async getBatch(keys: Item[], attempt = 0): Promise<Item[]> {
    const { Responses, UnprocessedKeys } = await this.client.send(
      new BatchGetItemCommand({ RequestItems: { [this.name]: { Keys: keys, ConsistentRead: true } } }),
    );
    const items = Responses?.[this.name] ?? [];
    const rest = UnprocessedKeys?.[this.name]?.Keys ?? [];
    if (rest.length === 0) return items;
    const stalled = rest.length === keys.length;
    if (attempt === BATCH_RETRIES) throw new Error(`DynamoDB keeps leaving ${rest.length} keys unread.`);
    await backOff(attempt);
    return [...items, ...(await this.getBatch(rest, stalled ? attempt + 1 : attempt))];
  }
}

/** Every write also asks for a format that this release knows, so that a rollback damages nothing. */
function guard(expressions: Expressions, when: Condition = []): Partial<DeleteItemInput> {
  return {
    ConditionExpression: expressions.condition([...when, KNOWN_FORMAT]),
    ReturnValuesOnConditionCheckFailure: "ALL_OLD",
    ...expressions.placeholders(),
  };
}

function stamped(item: Stored): Item {
  return marshall({ ...item, v: FORMAT_VERSION }, { removeUndefinedValues: true });
}

function keyOf({ pk, sk }: Key): Item {
  return { pk: { S: pk }, sk: { S: sk } };
}

function idOf({ pk, sk }: Key): string {
  return JSON.stringify([pk, sk]);
}

function read<T extends Stored>(item: Item): T {
  const { v, ...record } = unmarshall(item);
  if (v > FORMAT_VERSION) {
    throw new Error(
      `A table item has format ${v}, and this version of apex-wos reads up to ${FORMAT_VERSION}. Upgrade it.`,
    );
  }
  return record as T;
}
