/** Access entries (RFC 3341), through the service at `apex=access`. */

import {
  type AccessEntry,
  type AccessOperation,
  formatAccessOperation,
  readAccessOperation,
} from "../../shared/apex/codec/access.ts";
import { ApexError } from "../../shared/apex/codec/error.ts";
import type { XmlElement } from "../../shared/apex/codec/xml.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { randomTransID } from "../ids.ts";
import type { Abortable } from "../waiting.ts";
import { canonical } from "./datagram.ts";

export interface AccessOptions extends Abortable {
  /** Whose entries. By default the endpoint's own. */
  readonly owner?: string;
}

export interface ChangeOptions extends AccessOptions {
  /** Fail with 555 unless the entry is still as it was then. By default the present one is replaced. */
  readonly lastUpdate?: string;
}

type Ask = (service: string, xml: string, transID: number, signal?: AbortSignal) => Promise<XmlElement>;

export class Access {
  readonly #self: string;
  readonly #ask: Ask;

  constructor(self: string, ask: Ask) {
    this.#self = self;
    this.#ask = ask;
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
    actions: readonly string[] | undefined,
    options: ChangeOptions = {},
  ): Promise<void> {
    const lastUpdate = options.lastUpdate ?? (await this.get(actor, options))?.lastUpdate;
    await this.#perform({ type: "set", ...this.#about(actor, options), actions, lastUpdate }, options);
  }

  remove(actor: string, options?: ChangeOptions): Promise<void> {
    return this.set(actor, undefined, options);
  }

  #about(
    actor: string,
    { owner = this.#self }: AccessOptions,
  ): { owner: string; actor: string; transID: number } {
    return { owner: canonical(owner), actor, transID: randomTransID() };
  }

  async #perform(operation: AccessOperation, { signal }: Abortable): Promise<XmlElement> {
    const service = `apex=access@${domainOf(operation.owner)}`;
    const answer = await this.#ask(service, formatAccessOperation(operation), operation.transID, signal);
    const code = Number(answer.attributes.code ?? 250);
    if (code !== 250) throw new ApexError(code, answer.text);
    return answer;
  }
}
