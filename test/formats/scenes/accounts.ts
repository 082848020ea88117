/** A scene of what topics keep on their users' accounts. `../accounts.test.ts` takes it up. */

import { data, tag } from "../../support/apex-xml.ts";
import { addressOf, member } from "../../support/topics.ts";
import type { Relay } from "../relay.ts";
import { attached, BARNEY, FRED, WILMA } from "./stage.ts";

export const topic = "bowling";

export function operate(
  relay: Relay,
  name: string,
  operation: string,
  attributes = {},
  ...children: string[]
) {
  const content = tag(operation, { transID: 50, topic, ...attributes }, ...children);
  return relay.client(name).request(data({ from: name, to: [addressOf({ name })], content }));
}

export function publish(relay: Relay, content: string) {
  return relay.client(FRED).request(data({ from: FRED, to: [addressOf({ name: FRED }, topic)], content }));
}

export const ACCOUNT_SCENES = {
  /** Fred has stored 5,000 bytes in his topic, Barney has two feeds of it, and adding Wilma has died halfway. */
  async accounts(relay: Relay) {
    await attached(relay, FRED);
    await attached(relay, BARNEY);
    await operate(relay, FRED, "createtopic", {}, member(BARNEY));
    await publish(relay, "x".repeat(5000));
    for (const transID of [2, 3]) await operate(relay, BARNEY, "subscribe", { transID, feed: true });
    const { table } = relay.ports;
    const { writeMany } = table;
    table.writeMany = () => Promise.reject(new Error("the handler has died"));
    await operate(relay, FRED, "addmember", {}, member(WILMA)).catch(() => {});
    table.writeMany = writeMany;
  },
};
