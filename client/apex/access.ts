/** Access entries (RFC 3341), through the service at `apex=access`. */

import {
  type AccessEntry,
  type AccessOperation,
  escapeActor,
  formatAccessOperation,
  readAccessOperation,
} from "../../shared/apex/codec/access.ts";
import { ApexError } from "../../shared/apex/codec/error.ts";
import type { XmlElement } from "../../shared/apex/codec/xml.ts";
import { baseOf, domainOf } from "../../shared/core/values/address.ts";
import { conflictPolicy, retrying } from "../retry.ts";
import type { Abortable } from "../waiting.ts";
import { canonical } from "./datagram.ts";
import type { ServiceLink } from "./services.ts";

export interface AccessOptions extends Abortable {
  /** Whose entries. By default the endpoint's own. */
  readonly owner?: string;
}

export interface ChangeOptions extends AccessOptions {
  /** Fail with 555 unless the entry is still as it was then. By default the present one is replaced. */
  readonly lastUpdate?: string;
}

const BLOCKED = ["all:none"];

export class Access {
  readonly #link: ServiceLink;

  constructor(link: ServiceLink) {
    this.#link = link;
  }

  /** Whether `actor` may do all of `actions`. */
  async query(
    actor: string,
    actions: readonly string[] = ["core:data"],
    options: AccessOptions = {},
  ): Promise<boolean> {
    return (
      (await this.#perform({ type: "query", ...this.#about(actor, options), actions }, options)).name ===
      "allow"
    );
  }

  /** The entry for exactly this actor, wildcards and all. */
  async get(actor: string, options: AccessOptions = {}): Promise<AccessEntry | undefined> {
    try {
      const { owner, actions, lastUpdate } = readAccessOperation(
        await this.#perform({ type: "get", ...this.#about(actor, options) }, options),
      ) as AccessEntry;
      return { owner, actor, actions, lastUpdate };
    } catch (error) {
      if (error instanceof ApexError && error.code === 551) return undefined;
      throw error;
    }
  }

  /** `["core:data"]` lets the actor send, and `["all:none"]` lets it do nothing. */
  async set(
    actor: string,
    given: readonly string[] | undefined,
    { ...options }: ChangeOptions = {},
  ): Promise<void> {
    const actions = given && [...given];
    const lastUpdate = options.lastUpdate ?? (await this.get(actor, options))?.lastUpdate;
    await this.#perform({ type: "set", ...this.#about(actor, options), actions, lastUpdate }, options);
  }

  remove(actor: string, options?: ChangeOptions): Promise<void> {
    return this.set(actor, undefined, options);
  }

  /** Refuses data from `actor` and its subaddresses, also at those of the owner's subaddresses that have no entries. */
  block(actor: string, options?: AccessOptions): Promise<void> {
    return this.#setForAll(actor, BLOCKED, { ...options });
  }

  /** Removes a block. The actor is then under the owner's other entries again. */
  unblock(actor: string, options?: AccessOptions): Promise<void> {
    return this.#setForAll(actor, undefined, { ...options });
  }

  async #setForAll(
    actor: string,
    actions: readonly string[] | undefined,
    options: AccessOptions,
  ): Promise<void> {
    const base = baseOf(canonical(actor));
    if (base.startsWith("*@") || base === baseOf(canonical(options.owner ?? this.#link.address)))
      throw new ApexError(501, `block and unblock take one other endpoint, not ${actor}`);
    const escaped = escapeActor(base);
    for (const each of [escaped, escaped.replace("@", "/*@")]) await this.#switch(each, actions, options);
  }

  /** Another tab may be doing the same, so the entry is read again after a conflict. */
  async #switch(
    actor: string,
    actions: readonly string[] | undefined,
    options: AccessOptions,
  ): Promise<void> {
    await retrying(conflictPolicy(options.signal), async () => {
      const { actions: present, lastUpdate } = (await this.get(actor, options)) ?? {};
      if ((String(present) === String(BLOCKED)) === (actions !== undefined)) return;
      await this.#perform({ type: "set", ...this.#about(actor, options), actions, lastUpdate }, options);
    });
  }

  #about(
    actor: string,
    { owner = this.#link.address }: AccessOptions,
  ): { owner: string; actor: string; transID: number } {
    return { owner: canonical(owner), actor, transID: this.#link.newTransID() };
  }

  #perform(operation: AccessOperation, { signal }: Abortable): Promise<XmlElement> {
    const service = `apex=access@${domainOf(operation.owner)}`;
    return this.#link.ask(service, { xml: formatAccessOperation(operation) }, operation.transID, { signal });
  }
}
