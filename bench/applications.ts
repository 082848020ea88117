/** Four applications. A sample of each is played on the stack, from connecting to leaving, and scaled to a month. */

import { backend } from "../client/backend.ts";
import { CONNECTION_LIFETIME_MS, DAY, HOUR, MINUTE } from "../shared/core/limits.ts";
import { Audience } from "./audience.ts";
import { MONTH_MINUTES, pingsPerMinute } from "./model/month.ts";
import type { Traffic } from "./model/rivals.ts";
import type { Recorder } from "./recorder.ts";
import { evenly } from "./usages.ts";
import { drain, HELD, Pair, repeat, TEXT } from "./workloads.ts";

/** Plays a part that happens `times` in a month. What it adds to the table stays there for `keptDays`. */
export type Sample = (
  part: { readonly times: number; readonly keptDays?: number; readonly pace?: "modelled" },
  work: () => Promise<unknown>,
) => Promise<void>;

export interface Application {
  readonly name: string;
  readonly traffic: Traffic;
  readonly pingsPerMinute: number;
  play(recorder: Recorder, sample: Sample): Promise<unknown>;
}

const SOCKET_MINUTES = CONNECTION_LIFETIME_MS / MINUTE;
const HISTORY_DAYS = 7;
const MONTH_DAYS = MONTH_MINUTES / 24 / 60;

/** In each two hours a user sends `each` room messages, as many typing notices and as many direct messages. */
const CHAT = { users: 1000, team: 20, rooms: 3, watched: 10, each: 5, sittings: 22 * 4 };
const chatSittings = CHAT.users * CHAT.sittings;

const chat: Application = {
  name: "Team chat",
  traffic: {
    sent: chatSittings * (3 * CHAT.each + 2),
    delivered: chatSittings * (CHAT.each * (2 * CHAT.team + 1) + 2 * CHAT.watched),
    queued: 0,
    connects: chatSittings,
    subscribes: chatSittings * (1 + CHAT.rooms + CHAT.watched),
    connectionMinutes: chatSittings * SOCKET_MINUTES,
  },
  pingsPerMinute: pingsPerMinute("visible") / 4 + (3 * pingsPerMinute("hidden")) / 4,
  async play(recorder, sample) {
    const { clock } = recorder.deployment;
    const owner = await recorder.attach();
    const rooms = await repeat(CHAT.rooms, (at) => owner.endpoint.createTopic(`room-${at}`, { open: true }));
    await owner.client.drain();

    await sample({ times: chatSittings / CHAT.team, keptDays: HISTORY_DAYS }, async () => {
      const team = await repeat(CHAT.team, () => recorder.attach({ shared: true }));
      const nth = (at: number): (typeof team)[number]["endpoint"] => (team[at % CHAT.team] ?? owner).endpoint;
      for (const [at, { endpoint }] of team.entries()) {
        endpoint.listen(() => {});
        await repeat(CHAT.watched, (step) => endpoint.presence.subscribe(nth(at + step + 1).address));
        for (const { name } of rooms) await endpoint.topic(name).subscribe();
      }
      const rounds = CHAT.team * CHAT.each;
      await repeat(rounds, async (round) => {
        const room = nth(round).topic(`room-${round % CHAT.rooms}`);
        await room.publish({ json: { typing: true } }, { transient: true, confirm: false });
        await recorder.settle();
        await room.publish(TEXT);
        await nth(round + 7).send(nth(round + 12).address, TEXT, HELD);
        await recorder.settle();
        await clock.advance(((SOCKET_MINUTES - 10) * MINUTE) / rounds);
      });
      for (const { client } of team) await client.drain();
      await clock.advance(2 * HOUR);
    });
  },
};

/** Each user is sent `each` a day, hours apart, and looks once a day for `minutes`. */
const NOTIFIED = { users: 100_000, each: 3, minutes: 5, sampled: 10 };
const visits = NOTIFIED.users * MONTH_DAYS;

const notifications: Application = {
  name: "Notifications",
  traffic: {
    sent: visits * NOTIFIED.each,
    delivered: visits * NOTIFIED.each,
    queued: visits * NOTIFIED.each,
    connects: visits,
    subscribes: visits,
    connectionMinutes: visits * NOTIFIED.minutes,
  },
  pingsPerMinute: pingsPerMinute("visible"),
  async play(recorder, sample) {
    const { httpUrl: url, adminToken: token, domain, clock } = recorder.deployment;
    const users = await repeat(NOTIFIED.sampled, () => recorder.enrol());
    await sample({ times: visits / users.length, keptDays: HISTORY_DAYS }, async () => {
      await repeat(NOTIFIED.each, async () => {
        for (const { address } of users)
          await backend({ url, token }).send(address, TEXT, { from: `shop@${domain}`, hold: true });
        await clock.advance(DAY / (NOTIFIED.each + 1));
      });
      for (const user of users) await drain(recorder, user, NOTIFIED.each);
      await clock.advance(DAY / (NOTIFIED.each + 1));
    });
  },
};

const DASHBOARD = { viewers: 1000, secondsApart: 5, sampled: 8 };
const updates = (MONTH_MINUTES * 60) / DASHBOARD.secondsApart;
const reconnections = MONTH_MINUTES / SOCKET_MINUTES;

const dashboard: Application = {
  name: "Live dashboard",
  traffic: {
    sent: updates,
    delivered: updates * DASHBOARD.viewers,
    queued: 0,
    connects: reconnections * DASHBOARD.viewers,
    subscribes: reconnections * DASHBOARD.viewers,
    connectionMinutes: MONTH_MINUTES * DASHBOARD.viewers,
  },
  // The updates leave no minute silent.
  pingsPerMinute: 0,
  async play(recorder, sample) {
    const audience = await Audience.create(recorder);
    await sample({ times: reconnections }, () => audience.grow(DASHBOARD.viewers));
    await sample({ times: updates / DASHBOARD.sampled, keptDays: HISTORY_DAYS }, () =>
      repeat(DASHBOARD.sampled, async () => {
        await audience.publish();
        await recorder.deployment.clock.advance(DASHBOARD.secondsApart * 1000);
      }),
    );
    await sample({ times: reconnections }, () => audience.close());
  },
};

const STREAM = { perSecond: 200, sampled: 3000 };
const streamed = MONTH_MINUTES * 60 * STREAM.perSecond;

const stream: Application = {
  name: "Stream between services",
  traffic: {
    sent: streamed,
    delivered: streamed,
    queued: 0,
    connects: 2 * reconnections,
    subscribes: reconnections,
    connectionMinutes: 2 * MONTH_MINUTES,
  },
  pingsPerMinute: 0,
  async play(recorder, sample) {
    await sample({ times: reconnections }, async () => (await Pair.connect(recorder)).close());
    const pair = await Pair.connect(recorder);
    await sample({ times: streamed / STREAM.sampled, keptDays: HISTORY_DAYS, pace: "modelled" }, () =>
      evenly(STREAM.sampled, STREAM.perSecond, () => pair.send(HELD)),
    );
    await pair.close();
  },
};

export const APPLICATIONS: readonly Application[] = [chat, notifications, dashboard, stream];
