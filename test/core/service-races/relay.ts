/** The races of the relay's conditional writes: outcomes, their reports, and the call about an absent recipient. */

import { endpointMailbox, mailboxIdOf } from "../../../shared/apex/relay/endpoints.ts";
import { tellOfAway } from "../../../shared/apex/relay/handlers/away.ts";
import { detachFromStorage } from "../../../shared/apex/relay/reports/outcomes.ts";
import { HOUR, MINUTE, SECOND } from "../../../shared/core/limits.ts";
import { readRecords } from "../../../shared/core/mailbox/index.ts";
import { ADMIN, BARNEY, FRED, type Races, Scene } from "./scene.ts";

const HOLD = "<option internal='hold4Endpoint'/>";
const REPORT = "<option internal='statusRequest' transID='7'/>";
const OUTCOME = / outcome#/;
const SETTLING = /^update .* outcome#.* status/;
const CLAIMING_DELAY = /^update .* outcome#.* delayClaimedAt/;

function timing(attributes: string): string {
  return `<option internal='dataTiming' targetHop='all' mustUnderstand='true' transID='8'><dataTiming ${attributes}/></option>`;
}

/** Fred and Barney are attached, and Fred has sent Barney a message, which is not answered yet. */
async function sent(options: string) {
  const scene = new Scene();
  const [fred, barney] = [await scene.attach(FRED), await scene.attach(BARNEY)];
  await fred.data(BARNEY, "hello", options);
  return { scene, fred, answer: () => barney.answer(barney.heard(/hello/)[0]) };
}

function codesReportedTo(client): string {
  return client
    .heard(/statusResponse/)
    .map(({ payload }) => /code='(\d+)'/.exec(payload)[1])
    .join();
}

/**
 * A timer is about to write when its outcome is deleted, by TTL or with its mailbox's storage. The write must not
 * leave an outcome that says nothing of who asked for it.
 */
async function leavesNoStub(options: string, timer: string, write: RegExp): Promise<boolean> {
  const { scene } = await sent(options);
  const goOn = await scene.holdBefore(write, scene.takeTimer(timer));
  await scene.table.delete(scene.items(OUTCOME)[0]);
  await goOn().catch(() => {});
  return scene.items(OUTCOME).length === 0;
}

const WITH_DEADLINE = HOLD + REPORT + timing("noLaterThan='60000'");
const WITH_DELAY = HOLD + REPORT + timing("reportAfter='5000'");

export const RACES: Races = {
  async "a slow first try opens the outcome again, and what was delivered is reported as failed too"() {
    const scene = new Scene();
    const [fred, barney] = [await scene.attach(FRED), await scene.attach(BARNEY)];
    const first = await scene.holdRetryOf(/^put .* outcome#/, () =>
      fred.data(BARNEY, "hello", WITH_DEADLINE, "once~12345678"),
    );
    await fred.data(BARNEY, "hello", WITH_DEADLINE, "again~12345678");
    await scene.pass(SECOND);
    await barney.answer(barney.heard(/hello/)[0]);
    await fred.answer(fred.heard(/statusResponse/)[0]);
    await first();
    await scene.pass(2 * MINUTE);
    return codesReportedTo(fred) === "250";
  },
  async "an answer and the deadline each report the same message"() {
    const { scene, fred, answer } = await sent(REPORT + timing("noLaterThan='5000'"));
    const answering = await scene.holdBefore(SETTLING, answer);
    await scene.pass(10 * SECOND);
    await answering();
    return codesReportedTo(fred) === "550";
  },
  async "a message is reported as late after it has been reported as delivered"() {
    const { scene, fred, answer } = await sent(WITH_DELAY);
    const timer = await scene.holdBefore(CLAIMING_DELAY, scene.takeTimer("delay"));
    await answer();
    await timer();
    return codesReportedTo(fred) === "250";
  },
  async "a timer that comes twice reports a message as late twice"() {
    const { scene, fred } = await sent(timing("reportAfter='5000'"));
    const deliverTimer = scene.takeTimer("delay");
    const first = await scene.holdBefore(CLAIMING_DELAY, deliverTimer);
    await deliverTimer();
    await first();
    return codesReportedTo(fred) === "350";
  },
  "a late deadline brings a deleted outcome back for ever, with nobody to report to": () =>
    leavesNoStub(WITH_DEADLINE, "deadline", SETTLING),
  "a late report leaves a stub of its outcome, on which any answer to the message fails": () =>
    leavesNoStub(WITH_DEADLINE, "deadline", /^update .* outcome#\S+ reported/),
  "a report of a delay that is about to be sent brings a deleted outcome back for ever": () =>
    leavesNoStub(WITH_DELAY, "delay", CLAIMING_DELAY),
  "a report of a delay that has just been sent brings a deleted outcome back for ever": () =>
    leavesNoStub(WITH_DELAY, "delay", /^update .* outcome#\S+ delayReported$/),
  async "keeping an outcome that has gone already leaves an empty one for ever"() {
    const scene = new Scene();
    await scene.run((context) => detachFromStorage(context, { mailbox: mailboxIdOf(BARNEY), copy: "gone" }));
    return scene.items(OUTCOME).length === 0;
  },

  async "what a recipient answers is filed for a sender who has just been erased"() {
    const scene = new Scene();
    const barney = await scene.attach(BARNEY);
    await scene.call(FRED, "send", { to: BARNEY, text: "hello", track: true });
    const filing = await scene.holdBefore(/^update tracked#.* outcome:/, () =>
      barney.answer(barney.heard(/hello/)[0]),
    );
    await scene.call(ADMIN, "erase", { address: FRED });
    await filing();
    return !JSON.stringify(scene.items(/^tracked#/)).includes("outcome:");
  },

  async "two timers each tell the function of the same absence"() {
    const scene = new Scene({ awayHandler: { functionArn: "away", graceMs: HOUR } });
    await scene.call(FRED, "send", { to: BARNEY, text: "hello", hold: true });
    const id = mailboxIdOf(BARNEY);
    const look = () =>
      scene.run(async (context) =>
        tellOfAway(endpointMailbox(context, id), (await readRecords(context.table, [id]))[0]),
      );
    scene.now = await look();
    const first = await scene.holdBefore(/^update \S+ away/, look);
    await look();
    await first();
    return scene.launches.length === 1;
  },
};
