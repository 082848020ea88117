import { describe, expect } from "vitest";
import { OK } from "../support/apex-client.ts";
import { attach, data, OVERRIDE, statusRequest, tag, terminate } from "../support/apex-xml.ts";
import { test } from "../support/blackbox.ts";
import { eventually } from "../support/eventually.ts";
import { numbered, refusal } from "../support/expectations.ts";

describe.concurrent("attach (RFC 3340 section 4.4.1)", () => {
  test("takes its steps in order: 555, 553, 537, the options, 554", async ({ world }) => {
    const [holder, fred] = await Promise.all([world.attach("fred"), world.connect("fred")]);
    const unknown = tag("option", { internal: "teleport", mustUnderstand: true });
    const barney = world.name("barney");
    expect(await fred.request(attach(world.name("fred/phone"), 1))).toEqual(OK);

    expect(await fred.request(attach("fred@rubble.example", 1, unknown))).toEqual(refusal(555, "transID"));
    expect(await fred.request(attach("fred@rubble.example", 2, unknown))).toEqual(refusal(553, "rubble"));
    expect(await fred.request(attach(barney, 2, unknown))).toEqual(refusal(537, barney));
    expect(await fred.request(attach(fred.name, 2, unknown))).toEqual(refusal(504, "teleport"));
    expect(await fred.request(attach(fred.name, 2))).toEqual(refusal(554, fred.name));

    expect(await fred.request(attach(world.name("fred/desk"), 2))).toEqual(OK);
    expect(await holder.unread()).toEqual([]);
  });

  test("refuses a service's name, a look-alike and another case of the local part", async ({ world }) => {
    const fred = await world.connect("fred");
    const names = [`apex=report@${world.target.domain}`, fred.name.replace("@", "x@"), world.name("Fred")];
    for (const name of names) expect(await fred.request(attach(name, 1))).toEqual(refusal(537, name));
  });

  test("ignores the case of the domain", async ({ world }) => {
    const shout = (name) => name.replace(/@.*/, (domain) => domain.toUpperCase());
    const [fred, barney] = await Promise.all([world.connect("fred"), world.attach("barney")]);
    expect(await fred.request(attach(shout(fred.name), 1))).toEqual(OK);
    await fred.send(shout(barney.name), "hello");
    expect(await barney.read(1)).toEqual(["hello"]);
  });

  test("makes subaddresses endpoints of their own, on one connection or several", async ({ world }) => {
    const [fred, both, other] = await Promise.all([
      world.attach("fred"),
      world.attach("barney"),
      world.connect("barney"),
    ]);
    const [board, phone] = [world.name("barney/appl=wb"), world.name("barney/phone")];
    expect([await both.request(attach(board, 2)), await other.request(attach(phone, 1))]).toEqual([OK, OK]);
    for (const to of [board, phone, both.name]) await fred.send(to, "hello");
    expect((await both.takeMany(2)).flatMap(({ to }) => to).sort()).toEqual([board, both.name].sort());
    expect((await other.take()).to).toEqual([phone]);

    expect(await both.request(data({ from: board, to: [fred.name] }))).toEqual(OK);
    expect((await fred.take()).from).toBe(board);
  });

  test("succeeds once the holder's socket is gone", async ({ world }) => {
    const first = await world.attach("fred");
    await first.socket.close();
    // A gateway may show the closed socket as open for a while, and until then the answer is 554.
    const second = await world.connect("fred");
    const answer = await eventually(async () => {
      const given = await second.request(attach(second.name, 1));
      expect(given.code).not.toBe(554);
      return given;
    });
    expect(answer).toEqual(OK);
    await second.send(second.name, "to myself");
    expect(await second.read(1)).toEqual(["to myself"]);
  });

  test("bind is not for an endpoint's token", async ({ world }) => {
    const fred = await world.connect("fred");
    expect(await fred.request(tag("bind", { relay: "rubble.example", transID: 1 }))).toEqual(refusal(537));
  });
});

describe.concurrent("terminate (section 4.4.3)", () => {
  test("ends the one attachment, and frees its transID", async ({ world }) => {
    const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
    const phone = world.name("barney/phone");
    expect(await barney.requestAll([attach(phone, 2), terminate(1)])).toEqual([OK, OK]);

    await fred.send(barney.name, "too late", statusRequest());
    expect(await fred.report()).toMatchObject({ code: 550 });
    await fred.send(phone, "still there");
    expect(await barney.read(1)).toEqual(["still there"]);
    expect(await barney.request(terminate(1))).toEqual(refusal(550, "transID"));
    expect(await barney.request(attach(barney.name, 1))).toEqual(OK);
  });

  test.for([terminate(0), "<terminate/>"])("%s ends all of this connection's", async (xml, { world }) => {
    const [fred, next] = await Promise.all([world.attach("fred"), world.connect("fred")]);
    const phone = world.name("fred/phone");
    expect(await fred.requestAll([attach(phone, 2), xml])).toEqual([OK, OK]);
    expect(await next.requestAll([attach(fred.name, 1), attach(phone, 2)])).toEqual([OK, OK]);

    expect(await fred.requestAll([xml, terminate(1)])).toEqual([OK, refusal(550)]);
    expect(await next.offer(phone, "untouched")).toEqual(OK);
    expect(await next.read(1)).toEqual(["untouched"]);
  });
});

describe.concurrent("attachOverride (RFC 3342 section 1)", () => {
  test("terminates the holder with 556 and its own transID, and nothing else of it", async ({ world }) => {
    const [fred, old] = await Promise.all([world.attach("fred"), world.connect("barney")]);
    const phone = world.name("barney/phone");
    expect(await old.requestAll([attach(old.name, 41), attach(phone, 42)])).toEqual([OK, OK]);

    const barney = await world.takeOver("barney");
    expect((await old.receive()).root).toMatchObject({
      name: "terminate",
      attributes: { transID: "41", code: "556" },
    });
    expect(await old.offer(fred.name, "still me?")).toEqual(refusal(537));
    expect(await old.request(terminate(41))).toEqual(refusal(550));

    await fred.send(barney.name, "for the new");
    await fred.send(phone, "for the old");
    expect([await barney.read(1), await old.read(1)]).toEqual([["for the new"], ["for the old"]]);
    expect(await old.unread()).toEqual([]);
  });

  test("gives no right to someone else's endpoint", async ({ world }) => {
    const [fred, barney] = await Promise.all([world.connect("fred"), world.attach("barney")]);
    expect(await fred.request(attach(barney.name, 1, OVERRIDE))).toEqual(refusal(537));
    expect(await barney.unread()).toEqual([]);
  });
});

describe.concurrent("of 20 racing attaches", () => {
  async function race(world, ...options) {
    const racers = await Promise.all(numbered(20).map(() => world.connect("barney")));
    const answers = await Promise.all(
      racers.map((racer) => racer.request(attach(racer.name, 1, ...options))),
    );
    const tries = await Promise.all(racers.map((racer) => racer.offer(racer.name, "mine")));
    return { racers, answers, holders: racers.filter((_, at) => tries[at].code === OK.code) };
  }

  test("one wins and the others get 554", async ({ world }) => {
    const { racers, answers, holders } = await race(world);
    expect(answers.map(({ code }) => code).sort()).toEqual([250, ...Array(19).fill(554)]);
    expect(holders.map((holder) => answers[racers.indexOf(holder)])).toEqual([OK]);
    expect(await holders[0].read(1)).toEqual(["mine"]);
  });

  test("with attachOverride, one holds the endpoint and the others get 556", async ({ world }) => {
    const { racers, answers, holders } = await race(world, OVERRIDE);
    expect(answers).toEqual(Array(20).fill(OK));
    expect(holders).toHaveLength(1);
    expect(await holders[0].read(1)).toEqual(["mine"]);
    for (const loser of racers.filter((racer) => racer !== holders[0])) {
      expect((await loser.take()).root.attributes).toMatchObject({ transID: "1", code: "556" });
    }
    expect((await Promise.all(racers.map((racer) => racer.unread()))).flat()).toEqual([]);
  });
});
