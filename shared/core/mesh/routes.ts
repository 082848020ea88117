/** The operator's peers, and which domains each leads to. Nothing else is ever dialled. */

import { keyKind } from "../keys.ts";
import type { Key, Stored, Table } from "../table.ts";
import { isWithin, parseDomain } from "../values/address.ts";
import { quote } from "../values/text.ts";
import { credentialFor, deleteCredential, type PeerStore, putCredential } from "./credentials.ts";

export const DEFAULT_ROUTE = "*";

export interface Peer {
  readonly domain: string;
  /** The domains reached through it: its own first, and perhaps the default route. */
  readonly routes: readonly string[];
  /** It may relay for originators of other domains (RFC 3340 section 4.5.2). */
  readonly trusted: boolean;
  readonly apexUrl?: string;
  readonly wosUrl?: string;
}

/** All routes are in one item, which can be fetched along with the other reads of a send. */
export interface RoutesRecord extends Stored {
  readonly peers?: readonly Peer[];
  readonly revision?: number;
}

export const ROUTES_KEY: Key = keyKind("mesh routes", "nobody")();

export class RouteError extends Error {
  override readonly name = "RouteError";
}

export async function listPeers(table: Table): Promise<readonly Peer[]> {
  return (await table.get<RoutesRecord>(ROUTES_KEY))?.peers ?? [];
}

export function routeTo(peers: readonly Peer[], domain: string): Peer | undefined {
  const through = (route: string): Peer | undefined => peers.find(({ routes }) => routes.includes(route));
  return through(domain) ?? through(DEFAULT_ROUTE);
}

/** A node is named by its deployment's domain or under it, so the longest route that holds it wins. */
export function routeToNode(peers: readonly Peer[], node: string): Peer | undefined {
  const holding = peers.flatMap(({ routes }) => routes).filter((route) => isWithin(node, route));
  return routeTo(peers, holding.sort((a, b) => b.length - a.length)[0] ?? DEFAULT_ROUTE);
}

export interface PeerRequest {
  readonly domain: string;
  readonly apexUrl?: string;
  readonly wosUrl?: string;
  /** What the peer issued for this deployment. Without it, the one stored stays. */
  readonly token?: string;
  /** Further domains to reach through it. */
  readonly routes?: readonly string[];
  readonly trusted?: boolean;
}

function checkUrl(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  // The text is not echoed, since a token may have been pasted into it.
  if (!URL.canParse(text)) throw new RouteError("A peer's URL must look like wss://host/stage");
  const url = new URL(text);
  const isLoopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  if (url.protocol !== "wss:" && !(url.protocol === "ws:" && isLoopback)) {
    throw new RouteError("A peer's URL must begin with wss://, or its token would travel in the clear");
  }
  if (url.search || url.hash || url.username || url.password) {
    throw new RouteError("A peer's URL must have no query or credentials; give the token apart from it");
  }
  return url.href;
}

async function changePeers(table: Table, change: (peers: readonly Peer[]) => readonly Peer[]): Promise<void> {
  const { peers = [], revision } = (await table.get<RoutesRecord>(ROUTES_KEY)) ?? {};
  const written = await table.put<RoutesRecord>(
    { ...ROUTES_KEY, peers: change(peers), revision: (revision ?? 0) + 1 },
    [revision === undefined ? ["revision", "absent"] : ["revision", "=", revision]],
  );
  if (!written) throw new RouteError("Someone else changed the routes at the same moment; try again");
}

/** Adds a peer, or replaces the one of that domain. */
export async function putPeer(store: PeerStore, ownDomain: string, request: PeerRequest): Promise<Peer> {
  const { table } = store;
  const domain = parseDomain(request.domain);
  const further = (request.routes ?? []).map((route) =>
    route === DEFAULT_ROUTE ? route : parseDomain(route),
  );
  const peer: Peer = {
    domain,
    routes: [...new Set([domain, ...further])],
    trusted: request.trusted ?? false,
    apexUrl: checkUrl(request.apexUrl),
    wosUrl: checkUrl(request.wosUrl),
  };
  if (peer.routes.includes(ownDomain)) throw new RouteError(`${ownDomain} is this deployment's own domain`);
  if (!peer.apexUrl && !peer.wosUrl) throw new RouteError("A peer needs an APEX URL, a WOS URL or both");
  const { token = await credentialFor(store, domain) } = request;
  if (!token || !/^[!-~]+$/.test(token)) {
    throw new RouteError(`A peer needs the token that ${domain} issued for ${ownDomain}, on one line`);
  }
  const withPeer = (peers: readonly Peer[]): Peer[] => {
    const others = peers.filter((other) => other.domain !== domain);
    for (const other of others) {
      const shared = other.routes.find((route) => peer.routes.includes(route));
      if (shared)
        throw new RouteError(
          `The route ${quote(shared)} goes through ${other.domain}; take it from there first`,
        );
    }
    return [...others, peer];
  };
  withPeer(await listPeers(table));
  await putCredential(store, domain, token);
  await changePeers(table, withPeer);
  return peer;
}

/** False if there was no such peer. What waits for it stays, until its deadline or the peer's return. */
export async function removePeer(store: PeerStore, name: string): Promise<boolean> {
  const { table } = store;
  const domain = parseDomain(name);
  const existed = (await listPeers(table)).some((peer) => peer.domain === domain);
  if (existed) await changePeers(table, (peers) => peers.filter((peer) => peer.domain !== domain));
  await deleteCredential(store, domain);
  return existed;
}
