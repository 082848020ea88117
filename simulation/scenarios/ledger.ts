/** What the director of a run asks of each protocol's record of who sent and saw what. */

import type { Settings } from "../../shared/core/settings.ts";
import type { Guarantee, World } from "../world/world.ts";

export interface Debt {
  readonly what: string;
  readonly guarantee: Guarantee;
}

export interface Ledger {
  /** Something that an application which is present should still get, if there is anything. */
  owed(): Debt | undefined;
  /** The operator has mended the readers, and puts back all that is set aside. */
  redriving(): void;
  /** The operator purges all that is held for an endpoint now. */
  purging?(endpoint: string): void;
}

/** How a reader's handler gets on with one message. */
export interface Handling {
  /** The handler throws at this many attempts. `Infinity` means until the operator has mended it. */
  failures: number;
  /** The attempts that it has been put off at. */
  readonly deferred: Set<number>;
}

/** Decides which messages make their reader's handler throw. */
export class HandlerFaults {
  /** Whether this run has any. */
  readonly areDrawn: boolean;
  readonly #world: World;
  /** A mailbox's worth of messages that are set aside rightly stops it, so there are fewer. */
  #left: number;

  constructor(world: World, { mailboxMessages }: Settings) {
    this.#world = world;
    this.areDrawn = world.random.chance(0.35);
    this.#left = this.areDrawn ? mailboxMessages - 2 : 0;
  }

  /** At how many attempts the handler will throw for a new message. */
  draw(): number {
    const failures = this.#left > 0 ? this.#world.random.pick([0, 0, 0, 1, Infinity]) : 0;
    if (failures > 0) this.#left--;
    return failures;
  }

  mend(): void {
    this.#left = 0;
  }
}
