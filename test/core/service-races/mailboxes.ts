/** The races between erasing a user and the writes to its mailbox and its allowance. */

import { endpointMailbox, mailboxIdOf } from "../../../shared/apex/relay/endpoints.ts";
import { DAY } from "../../../shared/core/limits.ts";
import { forgetGroup } from "../../../shared/core/mailbox/index.ts";
import { ADMIN, BARNEY, codeOf, FRED, type Races, Scene } from "./scene.ts";

/** Fred is erased while a message of his is being refused for his allowance. Nothing under his name may come back. */
async function staysErased(write: RegExp): Promise<boolean> {
  const scene = new Scene({ bytesPerSender: 20_000 });
  const send = (text) => scene.call(FRED, "send", { to: BARNEY, text, hold: true });
  await send("hello");
  const refusing = await scene.holdBefore(write, () => codeOf(send("x".repeat(20_000))));
  await scene.call(ADMIN, "erase", { address: FRED });
  await refusing();
  return scene.items(/^sender#fred/).length === 0;
}

function forgetBarneysGroup(scene: Scene): Promise<void> {
  return scene.run((context) => forgetGroup(endpointMailbox(context, mailboxIdOf(BARNEY))));
}

export const RACES: Races = {
  "an audit brings an erased sender's tally back": () => staysErased(/^update sender#\S+ unread auditUntil$/),
  "undoing a charge brings an erased sender's charge or tally back": () =>
    staysErased(/^update sender#\S+ claim#\S+ at ttl$/),
  async "erasing a user who has no mailbox dies half way, and leaves an empty one for ever"() {
    const scene = new Scene();
    await scene.holdBefore(/^delete mailbox#/, () => forgetBarneysGroup(scene));
    return scene.items(/^mailbox#/).length === 0;
  },
  async "a slow erase deletes the record of the address's next holder, who then gets nothing"() {
    const scene = new Scene();
    const erasing = await scene.holdBefore(/^delete mailbox#/, () => forgetBarneysGroup(scene));
    const barney = await scene.attach(BARNEY);
    await erasing();
    await scene.call(FRED, "send", { to: BARNEY, text: "hello" });
    return barney.heard(/hello/).length === 1;
  },
  async "a slow erase deletes a record for which data has just been held"() {
    const scene = new Scene();
    const erasing = await scene.holdBefore(/^delete mailbox#/, () => forgetBarneysGroup(scene));
    await scene.call(FRED, "send", { to: BARNEY, text: "hello", hold: true });
    await erasing();
    return (await scene.attach(BARNEY)).heard(/hello/).length === 1;
  },
  async "an erase deletes the only note of a queue that is still to be deleted"() {
    const scene = new Scene();
    await scene.call(FRED, "send", { to: BARNEY, text: "hello", hold: true, deadline: 1000 });
    // The alarm that retires the mailbox fails here, and comes again after the erase.
    scene.failNext(/^destroy/);
    await scene.pass(DAY).catch(() => {});
    await forgetBarneysGroup(scene);
    await scene.pass(DAY);
    return scene.queues.names().length === 0;
  },
};
