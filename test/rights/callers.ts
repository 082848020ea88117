/** The columns of the tables: who each caller is, and how he speaks through each door. */

import { expect } from "vitest";
import { storeToken } from "../../shared/core/identity/tokens.ts";
import { ApexClient } from "../support/apex-client.ts";
import { attach, bind, tag } from "../support/apex-xml.ts";
import type { Site } from "../support/chain.ts";
import { HttpCaller } from "../support/http-api.ts";
import { PEER, type Peer } from "./peer.ts";

export type Door = "socket" | "http";

export const TOPIC = "bowling";

interface Identity {
  /** The part of his address before the `@`. */
  readonly local: string;
  /** By default he is a user of the domain under test. */
  readonly kind?: "peer" | "function" | "admin";
  /** The doors that he cannot use, each with the reason. */
  readonly shut?: Partial<Record<Door, string>>;
}

const NO_TOKEN_HERE = { http: "a peer's user has no token here, and his relay's is not taken for a user's" };

/** `scene.ts` gives each of them his standing. */
export const CALLERS: Readonly<Record<string, Identity>> = {
  stranger: { local: "stranger" },
  blocked: { local: "blocked" },
  "blocked/tab": { local: "blocked/tab" },
  member: { local: "member" },
  "member/tab": { local: "member/tab" },
  removed: { local: "removed" },
  owner: { local: "owner" },
  former: { local: "former" },
  peer: { local: "stranger", kind: "peer", shut: NO_TOKEN_HERE },
  "peer-member": { local: "member", kind: "peer", shut: NO_TOKEN_HERE },
  function: { local: `apex=handler/${TOPIC}`, kind: "function" },
  // Where a request needs somebody's name, the admin gives this address, which has no rights of its own.
  admin: { local: "clerk", kind: "admin", shut: { socket: "an admin token opens no socket" } },
};

/** What a caller is told. Every kind of success is 250. */
export interface Told {
  readonly code: number;
  readonly text: string;
}

let lastNumber = 100;

/** A number for a transID or a name, which nothing else has. */
export function fresh(): number {
  return ++lastNumber;
}

export class Caller {
  readonly address: string;
  /** His address without a subaddress. */
  readonly user: string;
  readonly identity: Identity;
  token = "";
  /** The socket that speaks for him. For a peer's user, that is one which his relay has bound. */
  client!: ApexClient;
  readonly #site: Site;
  readonly #peer: Peer;

  private constructor(site: Site, peer: Peer, identity: Identity) {
    this.#site = site;
    this.#peer = peer;
    this.identity = identity;
    this.address = `${identity.local}@${identity.kind === "peer" ? PEER : site.domain}`;
    this.user = identity.kind === "function" ? this.address : this.address.replace(/\/[^@]*/, "");
  }

  static async arrive(site: Site, peer: Peer, identity: Identity): Promise<Caller> {
    const caller = new Caller(site, peer, identity);
    caller.token = await tokenFor(site, caller);
    if (identity.shut?.socket) return caller;
    // A function holds no attachment, and on a lean socket it needs none.
    const query = identity.kind === "function" ? { lean: "1" } : undefined;
    const socket = await site.open(site.target.apexUrl, { token: caller.token, query });
    caller.client = new ApexClient(socket, caller.address);
    if (!query)
      await done(caller.client.request(identity.kind === "peer" ? bind(PEER, 1) : attach(caller.address, 1)));
    return caller;
  }

  /** The field that an admin must add to a request that is made in somebody's name. */
  get from(): { from?: string } {
    return this.identity.kind === "admin" ? { from: this.address } : {};
  }

  async http(method: string, path: string, body?: object): Promise<Told> {
    const answer = await new HttpCaller(this.#site.deployment, this.token).call(method, path, body);
    return { code: answer.status < 300 ? 250 : answer.body.code, text: JSON.stringify(answer.body) };
  }

  /** Sends an element to a service of the domain under test, and gives the service's answer. */
  ask(service: string, element: string, attributes = {}, ...children: string[]): Promise<Told> {
    const transID = fresh();
    const content = tag(element, { transID, ...attributes }, ...children);
    const answered = { transID, ...attributes }.transID;
    return this.#exchange(`apex=${service}`, content, answered);
  }

  /** Sends data to a topic's address, and asks for its position. */
  publish(topic: string, content: string): Promise<Told> {
    const transID = fresh();
    const request = tag("option", { external: "urn:apex-wos:request", transID });
    return this.#exchange(`apex=pubsub/${topic}`, content, transID, request);
  }

  async #exchange(local: string, content: string, transID: number, ...options: string[]): Promise<Told> {
    const accepted = await this.client.offer(`${local}@${this.#site.domain}`, content, ...options);
    if (accepted.code !== 250) return accepted;
    for (;;) {
      const payload =
        this.identity.kind === "peer"
          ? await this.#peer.inbox.take(`an answer for ${this.address}`)
          : (await this.client.take()).payload;
      const text = /<data-content[^>]*>(.*)<\/data-content>/s.exec(payload)?.[1] ?? "";
      if (new RegExp(`^<[^>]* transID='${transID}'`).test(text))
        return { code: Number(/^<reply [^>]*code='(\d+)'/.exec(text)?.[1] ?? 250), text };
    }
  }

  /** Whether he has been sent this text. */
  async hasGot(text: string): Promise<boolean> {
    if (this.identity.kind === "peer")
      return this.#peer.inbox
        .drain()
        .some((payload) => payload.includes(text) && payload.includes(this.address));
    await this.client.socket.ping();
    return this.client.socket.transcript.some((message) => message.includes(text));
  }
}

/** For a step that must succeed. Gives the answer's text. */
export async function done(step: Promise<Told>): Promise<string> {
  const { code, text } = await step;
  expect(code, text).toBe(250);
  return text;
}

async function tokenFor({ deployment }: Site, { address, identity }: Caller): Promise<string> {
  if (identity.kind === "admin") return deployment.adminToken;
  if (identity.kind === "peer") return deployment.issueToken(PEER, "peer");
  if (identity.kind !== "function") return deployment.issueToken(address);
  // This is the token that the relay gives to a topic's function when it launches it.
  const request = { kind: "endpoint", name: address, now: deployment.clock.now(), apart: true } as const;
  return (await storeToken(deployment.table, request)).token;
}
