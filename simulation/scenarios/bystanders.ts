/**
 * Two users who stand to lose by the intruder and the spender. One is online and has blocked the intruder. The other
 * is away, and has left a held message unanswered, which must still be there when she returns.
 */

import { element } from "../../shared/apex/codec/xml.ts";
import { SECOND } from "../../shared/core/limits.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import type { Debt } from "./ledger.ts";
import { type Code, RawUser } from "./raw-user.ts";

/** The content of whatever the intruder sends to a user, all of which is forged or blocked. */
export const INTRUSION = "intrusion";

export class Bystanders {
  readonly online: RawUser;
  readonly absent: RawUser;
  /** The id of the delivery that the absent one has not answered. */
  unanswered = "";
  readonly #world: World;
  /** What has been held for the absent one. */
  readonly #letters = new Set<string>();
  #isBack = false;

  constructor(world: World, home: Deployment) {
    this.#world = world;
    this.online = new RawUser(world, home, "bystander");
    this.absent = new RawUser(world, home, "absentee");
    this.online.onDelivery = (_id, payload) => this.reached(this.online.address, payload);
    this.absent.onDelivery = (id, payload) => {
      this.unanswered = id;
      if (!this.#isBack) return;
      if (this.#letters.delete(/letter\d+/.exec(payload)?.[0] ?? "")) world.count("bystanderServed");
      world.progressed();
      this.absent.acknowledge(id);
    };
  }

  /** It needs a calm. */
  async arrive(blocked: string): Promise<void> {
    const { online, absent } = this;
    await this.#expect("attach", online.attach());
    const entry = element("access", { owner: online.address, actor: blocked, actions: "all:none" });
    await this.#expect("block a user", online.ask("access", "set", {}, entry));
    await this.#expect("attach", absent.attach());
    // A full mailbox's reserve is for senders who hold nothing there, so this first letter is her own.
    await this.#write(absent);
    while (this.unanswered === "") await this.#world.time.sleep(SECOND);
    absent.leave();
    await this.#world.time.sleep(SECOND);
  }

  /** Looks at something that has reached anyone but the intruder and the spender. */
  reached(address: string, frame: string): void {
    this.#world.check(!frame.includes(INTRUSION), 10, `${address} got the intruder's message`);
    this.#world.check(!frame.includes("is past its rate"), 10, `${address} was refused for another's rate`);
  }

  /** In a calm, the online one does once what the spender has done to excess. */
  async spendALittle(): Promise<void> {
    await this.#write(this.online);
    await this.#expect("create a topic", this.online.ask("pubsub", "createtopic", { topic: "own" }));
    await this.#expect("delete a topic", this.online.ask("pubsub", "deletetopic", { topic: "own" }));
  }

  async comeBack(): Promise<void> {
    this.#isBack = true;
    await this.#expect("attach", this.absent.attach());
  }

  owed(): Debt | undefined {
    const [letter] = this.#isBack ? this.#letters : [];
    return letter ? { what: `for ${this.absent.address}, ${letter}`, guarantee: 10 } : undefined;
  }

  leave(): void {
    this.online.leave();
    this.absent.leave();
  }

  #write(sender: RawUser): Promise<void> {
    const text = `letter${this.#letters.size}`;
    this.#letters.add(text);
    const message = { to: this.absent.address, text, hold: true };
    return this.#expect("send held data", sender.http("POST", "/v1/messages", message));
  }

  async #expect(what: string, answer: Promise<Code>): Promise<void> {
    const code = await answer;
    this.#world.check(code === 250, 10, `a bystander could not ${what}, and got ${code}`);
  }
}
