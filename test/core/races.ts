/**
 * One race for each clause of the core's conditional writes. A write is decided from a reading, something else
 * happens, and the write must then be refused. Without the rival it must go through.
 */

import { addHolding, holdingsOf, removeHolding } from "../../shared/core/connection/holdings.ts";
import { carryOver, takeUp } from "../../shared/core/connection/remainder.ts";
import { overdraft, spend } from "../../shared/core/identity/budgets.ts";
import { revokeToken } from "../../shared/core/identity/tokens.ts";
import * as group from "../../shared/core/mailbox/group.ts";
import * as inline from "../../shared/core/mailbox/inline.ts";
import { readRecord } from "../../shared/core/mailbox/mailbox.ts";
import { launchReader } from "../../shared/core/mailbox/reading/launch.ts";
import { mailboxKey } from "../../shared/core/mailbox/record.ts";
import * as state from "../../shared/core/mailbox/state.ts";
import { hasAllowance } from "../../shared/core/mailbox/writing/allowance.ts";
import { claimOnce } from "../../shared/core/mailbox/writing/repeats.ts";
import { listPeers, putPeer } from "../../shared/core/mesh/routes.ts";
import { newMemory } from "../../shared/core/runtime/memory.ts";
import { DEFAULT_SETTINGS } from "../../shared/core/settings.ts";
import { MemorySecrets } from "../../simulation/world/secrets.ts";
import { MemoryTable } from "../../simulation/world/table.ts";

const tuning = { ...DEFAULT_SETTINGS.tuning, windowEntries: 2, windowBytes: 100 };
const settings = { ...DEFAULT_SETTINGS, domain: "example.com", tuning, holdingsPerConnection: 2 };
const KEY = mailboxKey("m");
const NOW = 1_000_000;
const moment = { now: NOW + 1, turn: "next" };

const entry = (id, size = 1, expiresAt?) => ({ id, body: "x".repeat(size), sender: "fred", expiresAt });
const A = [entry("a")];

// Each step is a function from the record as it then is to a transition, or to the condition of a delete.
const reserve =
  (entries, more = {}) =>
  (record) =>
    state.reserve(settings, record, {
      lane: "main",
      entries,
      now: NOW,
      name: "m",
      generation: "g",
      path: "queued",
      ...more,
    });
const direct = (entries) => reserve(entries, { path: "direct" });
const storeInline =
  (entries, generation = "g") =>
  (record) =>
    inline.storeInline(settings, record, { lane: "main", entries, now: NOW, name: "m", generation });
const attach =
  (epoch, mode = "push") =>
  (record) =>
    state.attach(
      record,
      { name: "m", connection: epoch, epoch, reader: { api: "apex", mode, ref: "1" } },
      { now: NOW, ttl: 1, replaces: "seen" },
    );
const member = (epoch) => ({ connection: epoch, epoch, ref: "1" });
const found = (epoch) => (record) =>
  group.startGroup(record, { api: "apex", name: "m" }, member(epoch), { now: NOW, ttl: 1, replaces: "seen" });
const join = (epoch) => (record) => group.joinGroup(record, member(epoch), { now: NOW, ttl: 1 });
const leave = (epoch) => () => group.leaveGroup(member(epoch));
const handOut =
  (entries, now = NOW) =>
  (record) =>
    state.handOut(record, "main", entries, now);
const answer = (connection, id) => () => state.answer("main", { connection }, [id], "done", NOW + 5);
const wait = (name) => (record) => state.startWait(record, name);
const lease = (token) => () => state.requestLease("main", token);
const retire = (record) => state.retire(settings, record, { generation: "g" });
const detach = (epoch) => () => state.detach(epoch);
const alarm = (due) => () => state.setAlarm(due);
const deleteRecord = () => [];
const stored = [reserve([entry("first")])];
const empty = [reserve([])];
const pulling = [...stored, attach("e1", "pull")];

/** Each is the harm that is averted, what came before, the write, and its rival. */
const MAILBOX_RACES = [
  ["data goes straight to a reader who has been replaced", [attach("e1")], direct(A), [attach("e2")]],
  ["data goes straight past data that is waiting", [attach("e1")], direct(A), stored],
  ["two messages answer one wait", [attach("e1", "pull"), wait("w")], direct(A), [direct([entry("b")])]],
  [
    "racing senders overfill the window's count",
    [attach("e1")],
    direct(A),
    [direct([entry("b"), entry("c")])],
  ],
  [
    "an inline entry replaces one that has not been answered",
    [...empty, attach("e1")],
    storeInline(A),
    [storeInline([entry("b")])],
  ],
  [
    "a slow alarm drops the inline entry of the next mailbox of the same name",
    [attach("e1"), storeInline(A), answer("e1", "a")],
    (record) => inline.dropSpentInline(settings, record, "main"),
    [deleteRecord, attach("e2"), attach("e3"), storeInline([entry("b")], "g2")],
  ],
  [
    "a repeat leaves the lane behind for an inline entry that has just been answered",
    [attach("e1"), storeInline(A)],
    (record) => inline.recallInline("main", record.main.inline),
    [answer("e1", "a")],
  ],
  [
    "a reader who is leaving gives back what its successor has been handed",
    [attach("e1"), direct(A)],
    (record) => state.giveBack(record, "e1", NOW),
    [attach("e2"), handOut(A)],
  ],
  ["racing senders overfill the window's bytes", [attach("e1")], direct(A), [direct([entry("b", 100)])]],
  ["racing senders pass the limit of messages", [], reserve(A, { ceiling: { count: 1, bytes: 99 } }), stored],
  ["racing senders pass the limit of bytes", [], reserve(A, { ceiling: { count: 99, bytes: 1 } }), stored],
  ["data goes into a queue that is being deleted", empty, reserve(A), [retire]],
  [
    "a repeat takes back what its first try has just posted",
    [attach("e1")],
    reserve(A, { path: "first-repeat" }),
    [direct(A)],
  ],
  [
    "an expiry puts off an earlier one",
    stored,
    reserve([entry("a", 1, NOW + 20)]),
    [reserve([entry("b", 1, NOW + 10)])],
  ],
  [
    "an expiry is not noted, because a later one got there first",
    [],
    reserve([entry("a", 1, NOW + 10)]),
    stored,
  ],
  ["a write relies on an alarm that has been put off", [alarm(10)], () => state.relyOnAlarm(10), [alarm(99)]],
  [
    "an old alarm displaces the one that a sender has armed",
    [alarm(10)],
    (record) => state.ringAgain(record, 99),
    [alarm(20)],
  ],
  ["a mailbox rests though data has come", [...empty, alarm(10)], (record) => state.rest(record, 99), stored],
  ["a mailbox's queue is deleted with data in it", [...empty, alarm(10)], retire, stored],
  [
    "a slow alarm retires the next mailbox of the same name",
    [...empty, alarm(10)],
    retire,
    [deleteRecord, ...stored, alarm(20)],
  ],
  ["commands that have just come are overtaken by later ones", stored, state.endTransfer, [reserve(A)]],
  ["a record is deleted just as data has come for it", [...empty, retire], state.undisturbed, stored],
  [
    "a mailbox that has just got data loses its alarm",
    [...empty, attach("e1"), retire],
    (record) => state.keepForReader(record, 1),
    stored,
  ],
  [
    "a pump answers a wait that has ended",
    [...pulling, wait("w")],
    handOut(A),
    [() => state.endWait("w", NOW), () => state.confirmAnswer("e1", NOW)],
  ],
  ["two readers attach at once", [], attach("e1"), [attach("e2")]],
  [
    "a new reader misses what the last was just handed",
    [...stored, attach("e1")],
    attach("e2"),
    [handOut(A)],
  ],
  ["a record with held data gets a TTL", [], attach("e1"), stored],
  [
    "a late disconnect deletes its successor's record",
    [attach("e1")],
    () => state.onlyHasReader("e1"),
    [attach("e2")],
  ],
  [
    "a reader's leaving deletes a record with held data",
    [attach("e1")],
    () => state.onlyHasReader("e1"),
    stored,
  ],
  [
    "a reader's leaving forgets a queue that is still to be deleted",
    [attach("e1")],
    () => state.onlyHasReader("e1"),
    [...empty, retire],
  ],
  ["a tab joins a group that a sole reader has replaced", [found("e1")], join("e2"), [attach("e3")]],
  [
    "racing tabs overfill a group",
    [found("e0"), ...Array.from({ length: group.MAX_MEMBERS - 2 }, (_, at) => join(`tab${at}`))],
    join("e1"),
    [join("e2")],
  ],
  ["a tab that joins gives a record with data a ttl", [found("e1")], join("e2"), stored],
  ["a tab that leaves twice brings a deleted record back", [found("e1")], leave("e1"), [deleteRecord]],
  ["a late disconnect detaches its successor", [attach("e1")], detach("e1"), [attach("e2")]],
  [
    "a new server is dismissed in place of the last",
    pulling,
    () => state.dismiss("e1"),
    [attach("e2", "pull")],
  ],
  [
    "live data whose turn has ended is handed out again",
    [...stored, attach("e1")],
    handOut(A),
    [() => state.takeBack("main", moment)],
  ],
  [
    "a message is handed out on top of an answer that is under way",
    pulling,
    handOut(A),
    [wait("w"), () => state.endWait("w", NOW)],
  ],
  [
    "a failed post takes back what the next reader has",
    [...stored, attach("e1"), handOut(A)],
    (record) => state.undoHandOut(record, "main", A, NOW),
    [attach("e2")],
  ],
  [
    "an answer removes what was taken back, and so never arrived",
    [...stored, attach("e1"), handOut(A)],
    answer("e1", "a"),
    [() => state.takeBack("main", moment)],
  ],
  [
    "a replaced reader's answer removes its successor's message",
    [...stored, attach("e1"), handOut(A)],
    answer("e1", "a"),
    [attach("e2"), handOut(A)],
  ],
  [
    "a reader that is answering is sent everything again",
    [...stored, attach("e1"), handOut([...A, entry("b")])],
    (record) => state.replay(record, "main", moment),
    [answer("e1", "b")],
  ],
  ["a wait is stored for the next server", pulling, wait("w"), [attach("e2", "pull")]],
  ["a second wait displaces the first", pulling, wait("w"), [wait("other")]],
  ["a wait begins while an answer is under way", pulling, wait("w"), [handOut(A)]],
  ["a dismissed server waits for ever", pulling, wait("w"), [() => state.dismiss("e1")]],
  [
    "a wait is answered by a message and by its timeout",
    [...pulling, wait("w")],
    () => state.endWait("w", NOW),
    [handOut(A)],
  ],
  [
    "a late confirmation is taken for the next answer's",
    [...pulling, handOut(A)],
    () => state.confirmAnswer("e1", NOW),
    [() => state.confirmAnswer("e1", NOW), handOut(A, NOW + 1)],
  ],
  [
    "a late confirmation is taken for the next server's",
    [...pulling, handOut(A)],
    () => state.confirmAnswer("e1", NOW),
    [attach("e2", "pull"), handOut(A)],
  ],
  ["a pump brings a deleted record back for ever", empty, lease("l1"), [deleteRecord]],
  [
    "a pump that has lost its lease goes on writing",
    [...stored, lease("l1")],
    (record) => state.passLease(record, "main", "l2"),
    [attach("e1")],
  ],
  ["an order brings a deleted record back for ever", empty, () => state.keepStorage(NOW), [deleteRecord]],
  [
    "a retry brings a deleted record back for ever",
    empty,
    (record) => state.unpark(settings, record, A),
    [deleteRecord],
  ],
  [
    "a recount forgets what has just been parked",
    stored,
    (record) => state.recountParked(settings, record, []),
    [lease("l1")],
  ],
  [
    "a pump lets go without having seen new data",
    stored,
    (record) => state.finishPump(settings, record, "main", { starved: false, hasUnread: false }),
    [reserve(A)],
  ],
  [
    "data that comes as a sweep begins is in no sweep",
    stored,
    (record) => state.beginSweep(record, "main"),
    [reserve(A)],
  ],
  [
    "a purge that comes twice undoes a later one",
    stored,
    () => state.purge("g", { main: 1, priority: 0 }, NOW),
    [() => state.purge("g", { main: 2, priority: 0 }, NOW)],
  ],
  [
    "a late purge takes the next generation's data",
    stored,
    () => state.purge("g", { main: 1, priority: 0 }, NOW),
    [deleteRecord, reserve(A, { generation: "g2" })],
  ],
  ["a discard brings a deleted record back for ever", empty, () => state.discard(NOW), [deleteRecord]],
  [
    "a second alarm brings a deleted record back for ever",
    [...empty, retire],
    () => state.advanceRetirement(undefined),
    [deleteRecord],
  ],
];

async function goesThrough(before, write, rivals) {
  const table = new MemoryTable();
  const perform = async (step) =>
    Array.isArray(step)
      ? table.delete(KEY, step)
      : (await table.update(KEY, step.change, step.when)) !== undefined;
  const run = async (steps) => {
    for (const step of steps)
      if (!(await perform(step(await readRecord(table, "m"))))) throw new Error("a step was refused");
  };
  await run(before);
  const decided = write(await readRecord(table, "m"));
  await run(rivals);
  return perform(decided);
}

function portsOn(table = new MemoryTable()) {
  const clock = {
    time: NOW,
    now: () => clock.time,
    async sleep(ms) {
      clock.time += ms;
    },
  };
  return { table, settings, clock, workUntil: Infinity, memory: newMemory(), randomId: () => "id" };
}

const holding = (ref, epoch = "e1") => ({ ref, subject: "m", epoch });
const peer = (domain) => ({ domain, apexUrl: `wss://${domain}/apex`, token: "t" });
const BUDGET = { key: { pk: "budget", sk: "calls" }, size: 100, refillMs: 1000 };
const TALLY = { pk: "sender#fred", sk: "unread" };

async function losesNoPeer(table) {
  const added = await Promise.allSettled(
    ["b.example", "c.example"].map((each) =>
      putPeer({ table, secrets: new MemorySecrets() }, "example.com", peer(each)),
    ),
  );
  const peers = (await listPeers(table)).map(({ domain }) => domain);
  return added.every((each) => each.status === "rejected" || peers.includes(each.value.domain));
}

/** Two senders find a stale tally of a million at once. The first query takes `ms`. */
async function auditedTwice(ms) {
  const ports = portsOn();
  await ports.table.put({ ...TALLY, count: 1_000_000, bytes: 0 });
  const query = ports.table.query.bind(ports.table);
  let queries = 0;
  ports.table.query = async (range) => {
    if (++queries === 1 && ms > 0) {
      ports.clock.time += ms;
      await hasAllowance(ports, "fred");
    }
    return query(range);
  };
  await Promise.all([hasAllowance(ports, "fred"), ms === 0 && hasAllowance(ports, "fred")]);
  return { queries, count: (await ports.table.get(TALLY)).count };
}

/** Each gives true if the harm is averted. */
const OTHER_RACES = {
  async "a transID is given out twice"() {
    const ports = portsOn();
    const first = await addHolding(ports, "c", holding("1"));
    return first === "added" && (await addHolding(ports, "c", holding("1", "e2"))) === "ref-in-use";
  },
  async "a connection passes its limit of attachments"() {
    const ports = portsOn();
    const results = [];
    for (const ref of "123") results.push(await addHolding(ports, "c", holding(ref)));
    return results.join() === "added,added,too-many";
  },
  async "a late removal takes the next attachment with that transID"() {
    const ports = portsOn();
    await addHolding(ports, "c", holding("1", "e2"));
    await removeHolding(ports, "c", holding("1", "e1"));
    return (await holdingsOf(ports, "c")).length === 1;
  },
  async "revoking a token that does not exist is reported as done"() {
    return !(await revokeToken(new MemoryTable(), "0123456789abcdef"));
  },
  async "live data with a key goes twice"() {
    const ports = portsOn();
    return (await claimOnce(ports, "m", "a")) && !(await claimOnce(ports, "m", "a"));
  },
  "two operators add the first peers at once, and one is lost": () => losesNoPeer(new MemoryTable()),
  async "two operators add further peers at once, and one is lost"() {
    const table = new MemoryTable();
    await putPeer({ table, secrets: new MemorySecrets() }, "example.com", peer("a.example"));
    return losesNoPeer(table);
  },
  async "an instance that has not heard of an overdraft wipes it out"() {
    const table = new MemoryTable();
    const [one, other] = [portsOn(table), portsOn(table)];
    await spend(one, BUDGET, 150);
    await spend(other, BUDGET, 10);
    return overdraft(other, BUDGET) === 600;
  },
  async "a budget that has lain unused grows past its size"() {
    const ports = portsOn();
    await spend(ports, BUDGET, 50);
    // The item is older than this instance thinks.
    await ports.table.put({ ...BUDGET.key, wholeAt: NOW - 5000 });
    await spend(ports, BUDGET, 150);
    return overdraft(ports, BUDGET) === 500;
  },
  async "the rest of a message is answered long after its client has given it up"() {
    const events = [];
    const ports = {
      ...portsOn(),
      scheduler: { delay() {} },
      launcher: { resume: (event) => events.push(event) },
    };
    await carryOver(ports, { connection: "c" }, { text: "rest" });
    ports.clock.time += 60_000;
    await takeUp(ports, events[0], (rest) => events.push(rest));
    return events.length === 1;
  },
  async "two senders each launch the function"() {
    const mailbox = { context: portsOn(), id: "m" };
    let launches = 0;
    await Promise.all([1, 2].map(() => launchReader(mailbox, async () => void launches++)));
    return launches === 1;
  },
  async "every refused sender audits at once"() {
    return (await auditedTwice(0)).queries === 1;
  },
  async "an audit that was given up for dead corrects the tally a second time"() {
    return (await auditedTwice(60_000)).count === 0;
  },
};

/** By the harm that it is about, a race that resolves with true if the harm is averted. */
export const RACES: Record<string, () => Promise<boolean>> = {
  ...Object.fromEntries(
    MAILBOX_RACES.map(([harm, before, write, rivals]) => [
      harm,
      async () => (await goesThrough(before, write, [])) && !(await goesThrough(before, write, rivals)),
    ]),
  ),
  ...OTHER_RACES,
};
