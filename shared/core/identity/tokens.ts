/** Who a connection stands for, and the tokens that prove it. */

import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { keyKind } from "../keys.ts";
import type { Api } from "../ports.ts";
import type { Context } from "../runtime/context.ts";
import { all } from "../runtime/context.ts";
import { eachPage, type Job } from "../runtime/jobs.ts";
import { itemsIn, type Key, type Stored, type Table, ttlAt } from "../table.ts";
import { baseOf, isService, isWithin, parseAddress, parseDomain } from "../values/address.ts";
import { digest } from "../values/digest.ts";
import { quote } from "../values/text.ts";
import { noteBelonging } from "./belongings.ts";

export interface Principal {
  /** An endpoint with its subaddresses, a WOS node, the relay of another domain, or this domain's backend. */
  readonly kind: "endpoint" | "node" | "peer" | "admin";
  readonly name: string;
  readonly tokenId: string;
  /** A default queue server's: the one WOS queue that it is good for, and until when. */
  readonly scope?: Scope;
  /** A JWT's: when it was issued, in epoch milliseconds. */
  readonly signedInAt?: number;
  /** When its sockets must end. A token that is only for a handshake, or has a scope, sets no such time. */
  readonly expiresAt?: number;
  /** Calls a second, in place of the deployment's `identityRate`. */
  readonly rate?: number;
  /** The relay has given the token to an `onMessage` function, which works for whoever writes to it. */
  readonly isFunction?: boolean;
}

export interface Scope {
  readonly queue: string;
  readonly until: number;
}

/** All that can be known of a token once it is issued. Times are epoch milliseconds. */
export interface TokenInfo {
  readonly id: string;
  readonly kind: Principal["kind"];
  readonly name: string;
  readonly issuedAt: number;
  readonly expiresAt?: number;
  readonly rate?: number;
}

export interface TokenRequest {
  /** The deployment's own domain. */
  readonly domain: string;
  readonly kind: Principal["kind"];
  readonly name: string;
  readonly now: number;
  readonly expiresAt?: number;
  /** Confines a node's token to one queue. Such a token is the service's own, and is not listed. */
  readonly queue?: string;
  readonly rate?: number;
  /** For a backend, which takes a token for each handshake. It is not listed, and its socket outlasts it. */
  readonly unlisted?: boolean;
  /** For tokens that are issued by the million. Each has a partition of its own, and so is not listed either. */
  readonly apart?: boolean;
  readonly isFunction?: boolean;
}

/** Where a token is shown. */
export type Entrance = Api | "http";

/** A name or a token cannot be had as asked. A name that is malformed gives an `AddressError` instead. */
export class IdentityError extends Error {
  override readonly name = "IdentityError";
}

interface TokenRecord extends Stored, Omit<TokenInfo, "id"> {
  readonly hash: string;
  readonly unlisted?: boolean;
  readonly queue?: string;
  readonly isFunction?: boolean;
  /** An endpoint's token was noted among its user's belongings when it was issued. Earlier releases noted no listed one. */
  readonly indexed?: boolean;
}

/** How far the tokens that earlier releases listed have been noted among their users' belongings. */
interface Indexing extends Stored {
  /** The sort key to go on behind. It is absent once the end of the list has been reached. */
  readonly after?: string;
}

/** When a user was erased, or a JWT's subject revoked. It has no TTL, since nothing says how long their tokens last. */
export interface SignOut extends Stored {
  readonly at: number;
}

/** One partition makes tokens listable. It serves 3,000 reads a second, and the gateway admits 500, at two each. */
const listedKey = keyKind("tokens *", { erased: "through the user's belongings" });
const apartKey = keyKind("token#* *", { erased: "through the user's belongings" });
const indexingKey = keyKind("upgrade listed-tokens", "nobody");
export const signOutKey = keyKind("signed-out#* subject", {
  stays: "for good, as a digest, to refuse earlier JWTs",
});
const LIST = { pk: listedKey("").pk };
/** The prefix lets secret scanners find a token, and keeps it from looking like a command-line option. */
const TOKEN_PREFIX = "awt_";
/** A token that is stored apart has this after its prefix, and before its id. */
const APART = "u";
const TOKEN = /^awt_(u?)[\w-]{43}$/;
const TOKEN_ID = /^u?[\da-f]{16}$/;

const ADMITTED: Readonly<Record<Entrance, readonly Principal["kind"][]>> = {
  apex: ["endpoint", "peer"],
  wos: ["node", "peer"],
  http: ["endpoint", "node", "peer", "admin"],
};

/** The token itself is returned this once: the table keeps only its hash. */
export async function issueToken(
  table: Table,
  request: TokenRequest,
): Promise<{ token: string; id: string }> {
  return storeToken(table, { ...request, name: principalName(request) });
}

/** Like `issueToken`, for a name that the relay has chosen itself, which may be a service's. */
export async function storeToken(
  table: Table,
  request: Omit<TokenRequest, "domain">,
): Promise<{ token: string; id: string }> {
  const { kind, name, now, expiresAt, rate, queue, unlisted } = request;
  if (expiresAt !== undefined && !(expiresAt > now)) {
    throw new IdentityError("A token's expiry must lie in the future");
  }
  const mark = request.apart ? APART : "";
  const token = TOKEN_PREFIX + mark + randomBytes(32).toString("base64url");
  const hash = hashOf(token);
  const id = mark + idOf(hash);
  // The note comes first, so that no token exists that erasing its user would miss.
  const indexed = kind === "endpoint" && !isService(name);
  if (indexed) await noteBelonging(table, name, { kind: "token", name: id }, expiresAt);
  const ttl = expiresAt === undefined ? undefined : ttlAt(expiresAt);
  await table.put<TokenRecord>({
    ...keyOf(id),
    hash,
    kind,
    name,
    issuedAt: now,
    expiresAt,
    rate,
    queue,
    unlisted,
    indexed: indexed || undefined,
    isFunction: request.isFunction,
    ttl,
  });
  return { token, id };
}

/** Oldest first. An expired token is listed until the table reclaims it. */
export async function listTokens(table: Table): Promise<TokenInfo[]> {
  const tokens: TokenInfo[] = [];
  for await (const record of itemsIn<TokenRecord>(table, LIST)) {
    const { sk, kind, name, issuedAt, expiresAt, rate, queue, unlisted } = record;
    if (!queue && !unlisted) tokens.push({ id: sk, kind, name, issuedAt, expiresAt, rate });
  }
  return tokens.sort((a, b) => a.issuedAt - b.issuedAt);
}

/**
 * Notes the tokens that earlier releases listed among their users' belongings. It reads the list once in a
 * deployment's life, and stores its progress after each page. From then on it costs one read.
 */
export async function* indexListedTokens(context: Context): Job<unknown> {
  const { table } = context;
  const progress = await table.get<Indexing>(indexingKey());
  if (progress && progress.after === undefined) return;
  yield* eachPage<TokenRecord>(context, { ...LIST, after: progress?.after }, async ({ items, after }) => {
    await all(
      items
        .filter(lacksIndexEntry)
        .map(({ sk, name, expiresAt }) => noteBelonging(table, name, { kind: "token", name: sk }, expiresAt)),
    );
    await table.put<Indexing>({ ...indexingKey(), after });
  });
}

function lacksIndexEntry({ pk, kind, name, indexed }: TokenRecord): boolean {
  return pk === LIST.pk && kind === "endpoint" && !indexed && !isService(name);
}

/** An earlier release's CLI may list a token after the list has been indexed. Erasing misses that, so it is refused here. */
async function predatesErasure(table: Table, record: TokenRecord): Promise<boolean> {
  if (!lacksIndexEntry(record)) return false;
  return ((await erasedAt(table, baseOf(record.name))) ?? -Infinity) >= record.issuedAt;
}

/** When the user was last erased, if ever. */
export async function erasedAt(table: Table, user: string): Promise<number | undefined> {
  return (await table.get<SignOut>(signOutKey(digest(user))))?.at;
}

/** False if there is no such token. `revokeAndClose` also closes its connections. */
export async function revokeToken(table: Table, id: string): Promise<boolean> {
  return TOKEN_ID.test(id) && table.delete(keyOf(id), [["hash", "present"]]);
}

export async function isIssued(table: Table, id: string): Promise<boolean> {
  return (await table.get(keyOf(id))) !== undefined;
}

/** Whom the token stands for, unless it is unknown, expired or of a kind that `api` does not admit. */
export async function authenticate(
  table: Table,
  { token, api, now }: { token: string; api: Entrance; now: number },
): Promise<Principal | undefined> {
  const mark = TOKEN.exec(token)?.[1];
  if (mark === undefined) return undefined;
  const hash = hashOf(token);
  const record = await table.get<TokenRecord>(keyOf(mark + idOf(hash)));
  if (!record || !timingSafeEqual(Buffer.from(record.hash), Buffer.from(hash))) return undefined;
  if (record.expiresAt !== undefined && record.expiresAt <= now) return undefined;
  if (!ADMITTED[api].includes(record.kind) || (await predatesErasure(table, record))) return undefined;
  const { kind, name, sk: tokenId, queue, unlisted, expiresAt, rate, isFunction } = record;
  if (queue) return { kind, name, tokenId, scope: { queue, until: expiresAt ?? 0 } };
  return { kind, name, tokenId, rate, isFunction, expiresAt: unlisted ? undefined : expiresAt };
}

/** The name in its canonical form, if a principal of this kind may have it. */
export function principalName({
  kind,
  name,
  domain: given,
}: Pick<TokenRequest, "kind" | "name" | "domain">): string {
  const domain = parseDomain(given);
  const refusal = (why: string): IdentityError =>
    new IdentityError(`No ${kind} token can be issued for ${quote(name)}: ${why}`);

  if (kind === "endpoint") {
    const address = parseAddress(name);
    if (address.domain !== domain) throw refusal(`this deployment serves ${domain}`);
    if (isService(address.identity))
      throw refusal("names that begin with apex= belong to the relay's services");
    return address.identity;
  }
  if (kind === "admin") return domain;
  const host = parseDomain(name);
  if (kind === "node" && !isWithin(host, domain)) throw refusal(`a node is ${domain} or a name under it`);
  if (kind === "peer" && host === domain) throw refusal("that is this deployment's own domain");
  return host;
}

/** A token is 256 random bits, so neither salt nor a slow hash would add anything. */
function hashOf(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

function idOf(hash: string): string {
  return hash.slice(0, 16);
}

function keyOf(id: string): Key {
  return id.startsWith(APART) ? apartKey(id, id) : listedKey(id);
}
