/**
 * The gateway never checks an open socket again, so each is recorded under its token. A connection writes
 * its record and then reads the token; a revocation removes the token and then reads the records. Whichever
 * way they interleave, one of them sees the other.
 */

import { noteBelonging } from "../identity/belongings.ts";
import { subjectId } from "../identity/oidc.ts";
import { isIssued, type Principal, revokeToken, type SignOut, signOutKey } from "../identity/tokens.ts";
import { keyKind } from "../keys.ts";
import { OVER_AFTER_MS, SECOND } from "../limits.ts";
import type { Api, Clock, Ports } from "../ports.ts";
import { all } from "../runtime/context.ts";
import { itemsIn, type Key, type Stored, type Table } from "../table.ts";
import { digest } from "../values/digest.ts";
import { connectionKey, connectionTtl, type Pointer } from "./holdings.ts";
import type { Session } from "./session.ts";

export interface Revocation {
  /** False if there was no such token. Any connections that it had left open are closed all the same. */
  readonly revoked: boolean;
  /** How many connections were closed. */
  readonly closed: number;
}

interface Opened extends Stored {
  readonly api: Api;
  readonly connection: string;
  readonly at: number;
}

interface OpenedPointer extends Pointer {
  /** Format 1 has none. */
  readonly session?: Session;
}

const openedKey = keyKind("opened#* *#*", { erased: "when its token is revoked" });

const SUBJECT_PREFIX = "oidc:";
const SUBJECT_ID = /^oidc-[\w-]{20}$/;
const POLL_MS = 200;

const WALL_CLOCK: Clock = {
  now: () => Date.now(),
  sleep: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
};

/** Records a new connection until `endConnection`. It must then be refused if its token `isRevoked`. */
export async function recordOpening(ports: Ports, session: Session): Promise<void> {
  const { table, clock } = ports;
  const { api, connection } = session;
  const key = keyOf(session);
  const ttl = connectionTtl(ports);
  const { kind, name, tokenId, signedInAt } = session.principal;
  await all<unknown>([
    table.put<Opened>({ ...key, api, connection, at: clock.now(), ttl }),
    table.put<OpenedPointer>({ ...pointerKey(connection), target: key, session, ttl }),
    // Nothing else leads from a user's name to the subject of its JWTs.
    kind === "endpoint" &&
      signedInAt !== undefined &&
      noteBelonging(table, name, { kind: "token", name: tokenId }, ttl * SECOND),
  ]);
}

export async function forgetOpening(table: Table, session: Session): Promise<void> {
  await all([table.delete(keyOf(session)), table.delete(pointerKey(session.connection))]);
}

/** Whose connection it is, for a gateway that does not say. */
export async function openedSession(table: Table, connection: string): Promise<Session | undefined> {
  return (await table.get<OpenedPointer>(pointerKey(connection)))?.session;
}

/**
 * Revokes a token and closes its connections on both APIs. With `oidc:SUBJECT` for an id, it does the same
 * for every JWT issued so far with that `sub`. After a failure it can be run again.
 */
export async function revokeAndClose(
  table: Table,
  sockets: Ports["sockets"],
  id: string,
  clock: Clock = WALL_CLOCK,
): Promise<Revocation> {
  const subject = id.startsWith(SUBJECT_PREFIX) && id.slice(SUBJECT_PREFIX.length);
  const tokenId = subject ? subjectId(subject) : id;
  const revoked = SUBJECT_ID.test(tokenId)
    ? await table.put<SignOut>({ ...signOutKey(tokenId), at: clock.now() })
    : await revokeToken(table, tokenId);

  if (!revoked && !/^[\w-]{1,64}$/.test(tokenId)) return { revoked, closed: 0 };

  const records: Opened[] = [];
  for await (const record of itemsIn<Opened>(table, { pk: openedKey(tokenId, "", "").pk }))
    records.push(record);
  const closed = await all(records.map((record) => close({ table, sockets, clock }, record)));
  return { revoked, closed: closed.filter(Boolean).length };
}

/** A socket whose `$connect` is still running looks gone, so a young record is watched until it is settled. */
async function close(
  { table, sockets, clock }: Pick<Ports, "table" | "sockets" | "clock">,
  record: Opened,
): Promise<boolean> {
  const { api, connection, at } = record;
  const settledAt = Math.min(at, clock.now()) + OVER_AFTER_MS;
  let isOpen = await sockets[api].isOpen(connection);
  while (!isOpen && clock.now() < settledAt && (await table.get(record))) {
    await clock.sleep(POLL_MS);
    isOpen = await sockets[api].isOpen(connection);
  }
  if (isOpen) await sockets[api].close(connection);
  await table.delete(record);
  return isOpen;
}

export async function isRevoked(table: Table, { name, tokenId, signedInAt }: Principal): Promise<boolean> {
  if (signedInAt === undefined) return !(await isIssued(table, tokenId));
  const signOuts = await table.getMany<SignOut>([signOutKey(tokenId), signOutKey(digest(name))]);
  return signOuts.some((signOut) => signOut !== undefined && signOut.at >= signedInAt);
}

/** Refuses every JWT for an endpoint that has been issued so far, whatever its subject. */
export async function signOutUser(table: Table, user: string, at: number): Promise<void> {
  await table.put<SignOut>({ ...signOutKey(digest(user)), at });
}

function pointerKey(connection: string): Key {
  return connectionKey(connection, "opened");
}

function keyOf({ api, connection, principal }: Session): Key {
  return openedKey(principal.tokenId, api, connection);
}
