/** What the scenes and their tests have in common: the cast, the usual messages, and a handler's death. */

import { issueToken } from "../../../shared/core/identity/tokens.ts";
import { readFrames } from "../../support/apex-frames.ts";
import { data, HOLD, statusRequest } from "../../support/apex-xml.ts";
import type { Relay } from "../relay.ts";

export const [FRED, BARNEY, WILMA] = ["fred", "barney", "wilma"].map((name) => `${name}@example.com`);
export const [ALPHA, BETA] = ["alpha", "beta"].map((name) => `${name}.example.com`);
export const VERSION = "bowling/1";

export type Client = ReturnType<Relay["client"]>;

/** Fred's held message number `n`, which asks for a report under that number. */
export function held(to: string, n: number, ...options: string[]): string {
  return data({
    from: FRED,
    to: [to],
    content: `<n>${n} é😀</n>`,
    options: [HOLD, statusRequest(n), ...options],
  });
}

/** The triplets of a WOS message that says `value`. */
export function note(value: string): object[] {
  return [{ type: "DATA", name: "note", value }];
}

export async function attached(
  relay: Relay,
  name: string,
  connection?: string,
  ...options: string[]
): Promise<Client> {
  const client = relay.client(name, connection);
  await client.attach(...options);
  return client;
}

/** Answers the latest delivery with "not now". */
export function putOff(client: Client): Promise<void> {
  return client.write(`ERR ${readFrames(client.inbox.pop())[0].id}\n<error code='350'/>`);
}

/** Serves one of the version's connectionless queues, and gives its MQID. */
export async function register(server: Client): Promise<string> {
  return (await server.call("WOS_RegisterConnectionlessServer", { version: VERSION })).mqid;
}

export function sendToBeta(relay: Relay, value: string): Promise<unknown> {
  return relay
    .client(ALPHA)
    .call("WOSP_SendMessage", { host: BETA, version: VERSION, triplets: note(value) });
}

/** Runs `work` until it has written `field` to an item. That write never returns, as when its Lambda dies. */
export async function dieAfterWriting(
  { ports: { table } }: Relay,
  field: string,
  work: () => Promise<unknown>,
): Promise<void> {
  const { update } = table;
  await new Promise<void>((died, failed) => {
    table.update = async (key, change, ...rest) => {
      const item = await update.call(table, key, change, ...rest);
      if (!item || change.set?.[field] === undefined) return item;
      died();
      return new Promise(() => {});
    };
    work().then(() => failed(new Error(`Nothing wrote ${field}.`)), failed);
  });
  table.update = update;
}

export async function adminToken({ ports, now }: Relay): Promise<string> {
  const { domain } = ports.settings;
  return (await issueToken(ports.table, { domain, kind: "admin", name: domain, now })).token;
}
