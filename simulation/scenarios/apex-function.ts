/** An `onMessage` function: the SDK's own turn at the mailbox, in invocations that crash, overrun and come twice. */

import { readDeliveryId } from "../../client/apex/deliveries.ts";
import { MailboxReader, type Readable } from "../../client/backend/reading.ts";
import type { MessageEvent, Pulled } from "../../shared/apex/codec/functions.ts";
import { type Data, NOT_NOW, type Status } from "../../shared/apex/codec/types.ts";
import { apexContext } from "../../shared/apex/services/index.ts";
import { pull } from "../../shared/apex/services/mailboxes/pull.ts";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { withContext } from "../../shared/core/runtime/context.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import type { Handling } from "./ledger.ts";

const NEVER = (): Promise<never> => new Promise(() => {});

/** Tells a ledger that the function has been given a datagram. Its `answers` get the code that it ends with. */
export type OnHandling = (
  data: Data,
  attempt: number,
  endpoint: string,
) => (Handling & { readonly answers: number[] }) | undefined;

export class ApexFunction {
  readonly #world: World;
  readonly #onHandling: OnHandling;
  readonly #deployment: Deployment;
  readonly #timeout: number;

  constructor(world: World, deployment: Deployment, onHandling: OnHandling) {
    this.#world = world;
    this.#onHandling = onHandling;
    this.#deployment = deployment;
    // On a table that takes seconds for a page, a short invocation would be over before its first answer.
    this.#timeout = world.random.pick(world.pageMs > 100 ? [MINUTE] : [10 * SECOND, MINUTE]);
  }

  /** Lambda's asynchronous invocation: soon, and sometimes late or twice. */
  launch(event: MessageEvent): void {
    const world = this.#world;
    const delay = world.strikes("lateEvent")
      ? world.random.between(500, 40 * SECOND)
      : world.random.between(5, 100);
    world.time.after(delay, () => this.#run(event));
    if (world.strikes("duplicateEvent"))
      world.time.after(world.random.pick([delay, 2 * SECOND]), () => this.#run(event));
  }

  #run({ endpoint }: MessageEvent): void {
    const world = this.#world;
    const { time, random } = world;
    let end = time.now + this.#timeout;
    const isDead = (): boolean => {
      if (time.now < end && world.strikes("crash")) end = time.now;
      return time.now >= end;
    };
    const deadline = end;
    world.count("functionLaunched");
    new MailboxReader({
      reader: random.id(),
      concurrency: random.pick([1, 50]),
      remaining: () => deadline - time.now,
      wait: (ms, wake) => Promise.race([time.sleep(Math.max(1, ms)), wake]),
      pull: async (request) => {
        if (isDead()) return NEVER();
        let pulled: Pulled | undefined;
        await this.#deployment.invoke("http", (ports) =>
          withContext(ports, async (context) => {
            pulled = await pull(
              apexContext(context),
              { kind: "endpoint", name: endpoint, tokenId: "" },
              endpoint,
              request,
            );
          }),
        );
        if (isDead()) return NEVER();
        if (!pulled || world.strikes("timedOut")) throw new Error("no answer");
        return pulled;
      },
      handle: async (delivery) => (isDead() ? NEVER() : this.#handle(delivery, endpoint, isDead)),
    })
      .run()
      .catch((error) =>
        world.check(error.message === "no answer", 5, `a function failed by itself: ${error.stack}`),
      );
  }

  async #handle({ id, data }: Readable, endpoint: string, isDead: () => boolean): Promise<Status> {
    const { time, random, stormy } = this.#world;
    const { attempt } = readDeliveryId(id);
    const datagram = this.#onHandling(data, attempt, endpoint);
    await time.sleep(stormy ? random.pick([1, 1, 1, 3 * SECOND, 2 * MINUTE]) : 1);
    if (isDead() || !datagram) return NEVER();
    if (attempt <= datagram.failures) {
      datagram.deferred.add(attempt);
      return { code: NOT_NOW, text: "" };
    }
    datagram.answers.push(250);
    return { code: 250, text: "" };
  }
}
