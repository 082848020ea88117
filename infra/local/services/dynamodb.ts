/** The stand-in for DynamoDB: passes requests to dynalite or DynamoDB Local, and names the permissions that they need. */

import { randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import { setTimeout } from "node:timers/promises";
import type { DescribeTableOutput, ScanOutput } from "@aws-sdk/client-dynamodb";
import { unmarshall } from "@aws-sdk/util-dynamodb";
import dynalite from "dynalite";
import { arn, REGION } from "../account.ts";
import type { Clock } from "../clock.ts";
import type { Journal } from "../journal.ts";
import { TableExpiry } from "./dynamodb-expiry.ts";
import { TableJournal, WRITES } from "./dynamodb-journal.ts";
import {
  type AwsRequest,
  type AwsResponse,
  actionOf,
  inputOf,
  type Operation,
  outputOf,
  type Service,
  targetRequest,
} from "./service.ts";

interface Input {
  readonly TableName?: string;
  readonly IndexName?: string;
  readonly RequestItems?: Record<string, unknown>;
}

/** dynalite wants to see a signature, and does not check it. */
const SIGNED = {
  authorization: "AWS4-HMAC-SHA256 Credential=local, SignedHeaders=host, Signature=local",
  "x-amz-date": "local",
};

function forwarderTo(port: number): (request: AwsRequest) => Promise<AwsResponse> {
  // DynamoDB Local keeps a database for each access key, so deployments share nothing.
  const scope = `${randomBytes(8).toString("hex")}/20300101/${REGION}/dynamodb/aws4_request`;
  const authorization = `AWS4-HMAC-SHA256 Credential=${scope}, SignedHeaders=host, Signature=local`;
  const json = { "content-type": "application/x-amz-json-1.0" };
  return async ({ headers, body }) => {
    const response = await fetch(`http://127.0.0.1:${port}`, {
      method: "POST",
      headers: { ...json, authorization, "x-amz-target": String(headers["x-amz-target"]) },
      body: String(body),
    });
    return { status: response.status, headers: json, body: await response.text() };
  };
}

export class DynamoDb implements Service {
  readonly denial = { status: 400, code: "AccessDeniedException" };
  private readonly server = dynalite({ createTableMs: 0 });
  private readonly journal?: TableJournal;
  private readonly tables: string[] = [];
  private readonly expiries: TableExpiry[] = [];
  private readonly serve: (request: AwsRequest) => Promise<AwsResponse>;

  /** With a port, the DynamoDB Local that listens there takes dynalite's place. */
  constructor(port?: number, journal?: Journal) {
    this.journal = journal && new TableJournal(journal, (action, input) => this.ask(action, input));
    this.serve = port === undefined ? (request) => this.inject(request) : forwarderTo(port);
  }

  async createTable(TableName: string, definition: object): Promise<void> {
    await this.ask("CreateTable", { ...definition, TableName, BillingMode: "PAY_PER_REQUEST" });
    const describe = (): Promise<DescribeTableOutput> => this.ask("DescribeTable", { TableName });
    while ((await describe()).Table?.TableStatus !== "ACTIVE") await setTimeout(1);
    this.tables.push(TableName);
    this.journal?.addTable(TableName, definition);
  }

  /** From now on the table's items are deleted once the time in `attribute` has passed on `clock`. */
  expireItems(name: string, keyNames: readonly string[], attribute: string, clock: Clock): void {
    const expiry = new TableExpiry(
      { name, keyNames, attribute },
      clock,
      async <T>(action: string, input: object) => {
        const output = await this.ask<T>(action, input);
        await this.journal?.note(action, input);
        return output;
      },
    );
    this.expiries.push(expiry);
    // The journal is about to put back the items of an earlier run.
    expiry.noteWrite();
  }

  /** Gives the names of the kept tables that the template does not have. */
  async restore(): Promise<string[]> {
    return (await this.journal?.restore()) ?? [];
  }

  async items(): Promise<Record<string, unknown>[]> {
    const items: Record<string, unknown>[] = [];
    for (const TableName of this.tables) {
      let page: ScanOutput = {};
      do {
        page = await this.ask("Scan", { TableName, ExclusiveStartKey: page.LastEvaluatedKey });
        items.push(...(page.Items ?? []).map((item) => unmarshall(item)));
      } while (page.LastEvaluatedKey);
    }
    return items;
  }

  read(request: AwsRequest): Operation {
    const action = actionOf(request);
    const { TableName = "*", IndexName, RequestItems = {} } = inputOf<Input>(request);
    const [first = TableName, ...others] = Object.keys(RequestItems);
    const on = (table: string): Operation["needs"][0] => ({
      action: `dynamodb:${action}`,
      resource: arn("dynamodb", IndexName ? `table/${table}/index/${IndexName}` : `table/${table}`),
    });
    const serve = async (): Promise<AwsResponse> => {
      const response = await this.serve(request);
      if (response.status === 200) await this.journal?.note(action, inputOf(request));
      if (WRITES.includes(action)) for (const expiry of this.expiries) expiry.noteWrite();
      return response;
    };
    return { action, needs: [on(first), ...others.map(on)], serve };
  }

  private async ask<T>(action: string, input: object): Promise<T> {
    return outputOf(await this.serve(targetRequest(`DynamoDB_20120810.${action}`, input)));
  }

  /** The server never listens, so it has no port by which to get around IAM. */
  private inject({ method, url, headers, body }: AwsRequest): Promise<AwsResponse> {
    return new Promise((resolve) => {
      const request = Object.assign(new EventEmitter(), { method, url, headers: { ...headers, ...SIGNED } });
      const responseHeaders: Record<string, string> = {};
      const response = {
        statusCode: 200,
        setHeader: (name: string, value: string) => Reflect.set(responseHeaders, name, value),
        end: (text = "") => resolve({ status: response.statusCode, headers: responseHeaders, body: text }),
      };
      this.server.emit("request", request, response);
      request.emit("data", body);
      request.emit("end");
    });
  }
}
