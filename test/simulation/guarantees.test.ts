import { expect, test } from "vitest";
import { loadSimulation } from "../../simulation/load.ts";

const SEEDS = 300;
const timeout = 300_000;

test(`${SEEDS} seeds keep every guarantee, and meet every fault`, { timeout }, async () => {
  const simulate = await loadSimulation();
  const met = new Set();
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { violations, counts } = await simulate(seed);
    expect(violations, `npm run simulate -- --replay ${seed}`).toEqual([]);
    for (const what of Object.keys(counts)) met.add(what);
  }
  const expected = `
    crash throttle timedOut retried slow partialBatch shortReceive emptyReceive duplicateEvent lateEvent
    lostDisconnect busySocket halfDeadSocket peerDown longAbsence mailboxFull deployments3 slowTable
    settledOnline settledOffline presenceReconnection presencePublished presenceEvicted presenceNotify
    published feedDelivered historyExpired historyRead barredInquiry memberRemoved topicDeleted feedEnded537
    feedEnded553 fanOut topicAbsence topicFunctionHandled rosterSettled plainSubscription unconfirmed ridingAcknowledgement
    heldDelivered liveDelivered wosDelivered report250 report350 report550 waitTimedOut connectionClosed
    nestedRequest retry setAside wosSetAsideReported purge rollingRestart functionHandled
    intrusionRefused formerOwner memberMuted bystanderServed spenderOutOfRate spenderOutOfRoom spenderOutOfTopics`;
  expect([...met]).toEqual(expect.arrayContaining(expected.trim().split(/\s+/)));
});

test("a seed replays exactly", { timeout }, async () => {
  const simulate = await loadSimulation();
  const traceOf = async (seed) => {
    const lines = [];
    await simulate(seed, (line) => lines.push(line));
    return lines.join("\n");
  };
  for (const seed of [2, 4, 5, 6]) expect(await traceOf(seed)).toBe(await traceOf(seed));
  expect(await traceOf(2)).not.toBe(await traceOf(7));
});
