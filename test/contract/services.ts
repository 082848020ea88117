/** The real adapters' services: the embedded ones, or DynamoDB Local under `npm run test:matrix`. */

import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { Clock } from "../../infra/local/clock.ts";
import { Sqs } from "../../infra/local/services/sqs.ts";
import { newTimeOffset } from "../../infra/local/time-offset.ts";
import { createTable, listen, startTable } from "../infra/services.ts";

export async function openTable(TableName) {
  const port = process.env.DYNAMODB_LOCAL_PORT;
  if (!port) return startTable(TableName);
  // DynamoDB Local keeps a database for each access key.
  const credentials = { accessKeyId: randomBytes(8).toString("hex"), secretAccessKey: "local" };
  const config = { endpoint: `http://127.0.0.1:${port}`, region: "us-east-1", credentials };
  const client = await createTable(config, TableName);
  return { config, client, close: () => client.destroy() };
}

/** The local stack's SQS by itself, in this thread, so that it sees a test's fake `Date`. */
export async function openLocalSqs() {
  const { endpoint, close } = await listen(
    createServer(async (request, response) => {
      const operation = sqs.read({
        method: "POST",
        url: "/",
        headers: request.headers,
        body: await buffer(request),
      });
      const { status, headers, body } = await operation.serve().catch((error) => sqs.errorResponse(error));
      response.writeHead(status, headers).end(body);
    }),
  );
  const sqs = new Sqs({ endpoint, clock: new Clock(newTimeOffset()) });
  return { endpoint, close };
}
