/** Loopback services for testing the adapters and the CLI. */

import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { CreateTableCommand, DynamoDBClient, waitUntilTableExists } from "@aws-sdk/client-dynamodb";
import dynalite from "dynalite";

export const credentials = { accessKeyId: "local", secretAccessKey: "local" };

export function environmentFor(endpoint) {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_REGION: "us-east-1",
    AWS_ACCESS_KEY_ID: credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
  };
}

export async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => {
    server.closeAllConnections();
    server.close();
  };
  return { endpoint: `http://127.0.0.1:${server.address().port}`, close };
}

export async function startTable(TableName) {
  const { endpoint, close } = await listen(dynalite({ createTableMs: 0 }));
  const config = { endpoint, region: "us-east-1", credentials };
  return { config, client: await createTable(config, TableName), close };
}

export async function createTable(config, TableName) {
  const client = new DynamoDBClient(config);
  await client.send(
    new CreateTableCommand({
      TableName,
      BillingMode: "PAY_PER_REQUEST",
      AttributeDefinitions: ["pk", "sk"].map((AttributeName) => ({ AttributeName, AttributeType: "S" })),
      KeySchema: [
        { AttributeName: "pk", KeyType: "HASH" },
        { AttributeName: "sk", KeyType: "RANGE" },
      ],
    }),
  );
  await waitUntilTableExists({ client, minDelay: 0.05, maxWaitTime: 10 }, { TableName });
  return client;
}

/** Gives the answers in turn, and records the requests. The answer "reset" cuts the connection. */
export async function startScripted(answers) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers, socket } = request;
    requests.push({ method, url, headers, socket, body: await text(request) });
    const answer = await (answers[requests.length - 1] ?? "reset");
    if (answer === "reset") return socket.destroy();
    response.writeHead(answer.status ?? 200, answer.error ? { "x-amzn-errortype": answer.error } : {});
    response.end(JSON.stringify(answer.body ?? {}));
  });
  return { requests, ...(await listen(server)) };
}
