/** The person with the `apex-wos` command, whose orders reach a deployment as timers. */

import { mailboxIdOf } from "../../shared/apex/relay/endpoints.ts";
import {
  mailboxKey,
  PARKED,
  type PurgeTimer,
  type RetryTimer,
  readRecord,
} from "../../shared/core/mailbox/index.ts";
import { AT_ONCE } from "../../shared/core/runtime/deadlines.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import type { Ledger } from "./ledger.ts";

export class Operator {
  readonly #world: World;
  readonly #deployment: Deployment;
  readonly #ledger: Ledger;
  readonly #purges: string | undefined;

  /** `purges` is an endpoint whose mailbox is purged during the storm. */
  constructor(world: World, deployment: Deployment, ledger: Ledger, purges?: string) {
    this.#world = world;
    this.#deployment = deployment;
    this.#ledger = ledger;
    this.#purges = purges;
  }

  async meddle(): Promise<void> {
    if (!this.#purges) return;
    const mailbox = mailboxIdOf(this.#purges);
    const { generation, main, priority } = await readRecord(this.#deployment.table, mailbox);
    if (!generation) return;
    this.#world.count("purge");
    this.#ledger.purging?.(this.#purges);
    const through = { main: main.reserved ?? 0, priority: priority.reserved ?? 0 };
    this.#deployment.order<PurgeTimer>({ type: "purge", due: AT_ONCE, mailbox, generation, through });
  }

  redrive(): void {
    const setAside = this.#deployment.table.items().filter(({ state }) => state === "set-aside");
    this.#ledger.redriving();
    for (const { pk, sk } of setAside) {
      this.#world.count("setAside");
      const [mailbox, entry] = [pk.slice(mailboxKey("").pk.length), sk.slice(PARKED.length)];
      this.#deployment.order<RetryTimer>({ type: "retry", due: AT_ONCE, mailbox, entries: [entry] });
    }
  }
}
