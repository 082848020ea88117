/** What must get past a backlog, and what a reader can do with a message that it cannot handle. */

import { describe } from "vitest";
import { OK } from "../support/apex-client.ts";
import { attach, data, HOLD, statusRequest, tag, timing } from "../support/apex-xml.ts";
import { test } from "../support/blackbox.ts";
import { numbered, refusal } from "../support/expectations.ts";

const REPLY = tag("option", { external: "urn:apex-wos:reply", transID: 7 });

describe.concurrent("behind a full window", () => {
  test("reports, replies and services' answers get through, held or not", async ({ world, expect }) => {
    const [fred, wilma] = await Promise.all([world.attach("fred"), world.attach("wilma")]);
    for (const first of [0, 70, 140]) await fred.sendAll(world.name("barney"), numbered(70, first), HOLD);
    const barney = await world.attach("barney", { batch: "1" });
    await barney.takeMany(200);

    for (const options of [[HOLD], []]) {
      await barney.send(wilma.name, "question", statusRequest(), ...options);
      await wilma.receive();
      expect(await barney.report()).toMatchObject({ code: 250 });
      await wilma.send(barney.name, "answer", REPLY, ...options);
      expect(await barney.read(1)).toEqual(["answer"]);
    }
    const query = tag("query", { owner: barney.name, actor: fred.name, actions: "core:data", transID: 1 });
    await barney.send(`apex=access@${world.target.domain}`, query);
    expect(await barney.read(1)).toEqual([expect.stringContaining("allow")]);
  });

  test("a report that came while its reader was away is not kept waiting", async ({ world, expect }) => {
    const [fred, away] = await Promise.all([world.attach("fred"), world.attach("barney", { batch: "1" })]);
    await away.send(world.name("wilma"), "question", HOLD, statusRequest());
    await away.socket.close();
    for (const first of [0, 70, 140]) await fred.sendAll(away.name, numbered(70, first), HOLD);
    await (await world.attach("wilma")).receive();

    const deliveries = await (await world.takeOver("barney")).takeMany(201);
    expect(deliveries.filter(({ from }) => from?.startsWith("apex=report"))).toHaveLength(1);
  });

  test("an attached reader that does not answer is sent about 1 MiB", async ({ world, expect }) => {
    const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
    for (const n of numbered(8)) await fred.send(barney.name, n.repeat(200_000), HOLD);
    const window = await barney.takeMany(6);
    expect(await barney.unread()).toEqual([]);
    barney.accept(...window);
    expect((await barney.read(2)).map((content) => content?.[0])).toEqual(["6", "7"]);
  });
});

describe.concurrent("ERR 350", () => {
  test("puts held data off: it comes again with its attempt, and has one outcome", async ({
    world,
    expect,
  }) => {
    const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
    await fred.send(barney.name, "hard", HOLD, statusRequest());
    const first = await barney.take();
    barney.reject(first, 350, "not now");
    const second = await barney.receive();
    expect(second).toMatchObject({ id: `${first.id}~2`, content: "hard" });
    expect(second.at - first.at).toBeGreaterThan(900);
    expect(await fred.report()).toMatchObject({ code: 250 });
    expect([await fred.unread(), await barney.unread()]).toEqual([[], []]);
  });

  test("ends data that is not held", async ({ world, expect }) => {
    const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
    await fred.send(barney.name, "hard", statusRequest());
    barney.reject(await barney.take(), 350, "not now");
    expect(await fred.report()).toMatchObject({ code: 550, text: expect.stringContaining("not held") });
  });
});

test("a live datagram for two endpoints on one socket comes under two ids", async ({ world, expect }) => {
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
  const phone = world.name("barney/phone");
  await barney.request(attach(phone, 2));
  await fred.request(data({ from: fred.name, to: [barney.name, phone] }));
  const [one, other] = await barney.takeMany(2);
  expect(one.id).not.toBe(other.id);
  barney.accept(one, other);
  expect(await barney.unread()).toEqual([]);
});

describe.concurrent("the letter of the RFCs", () => {
  test.for(["8bit", "base64"])(
    "a statusResponse in a MIME part may not ask for a report (%s)",
    async (encoding, { world, expect }) => {
      const fred = await world.attach("fred");
      const response = tag(
        "statusResponse",
        { transID: 1 },
        tag("destination", { identity: fred.name }, tag("reply", { code: 250 })),
      );
      const payload = (...options) => {
        const parties = ["originator", "recipient"].map((role) => tag(role, { identity: fred.name }));
        return [
          'Content-Type: multipart/related; boundary="b"; start="<1@x>"',
          ...["", "--b", "Content-Type: application/beep+xml", "Content-ID: <1@x>", ""],
          tag("data", { content: "cid:2@x" }, ...parties, ...options),
          ...[
            "--b",
            "Content-Type: application/beep+xml",
            `Content-Transfer-Encoding: ${encoding}`,
            "Content-ID: <2@x>",
            "",
          ],
          encoding === "base64" ? Buffer.from(response).toString("base64") : response,
          "--b--",
        ].join("\r\n");
      };
      expect(await fred.request(payload(statusRequest()))).toEqual(refusal(501, "statusResponse"));
      expect(await fred.request(payload())).toEqual(OK);
    },
  );

  test("an attach ignores its option's transID and targetHop", async ({ world, expect }) => {
    const old = await world.attach("fred");
    const override = tag("option", { internal: "attachOverride", transID: 0, targetHop: "anywhere" });
    await (await world.connect("fred")).attach(override);
    expect((await old.take()).root.attributes.code).toBe("556");
  });

  test("reportAfter runs out for data that finds nobody, unless its failure is reported", async ({
    world,
    expect,
  }) => {
    const fred = await world.attach("fred");
    const sentAt = world.target.clock.now();
    await fred.send(world.name("barney"), "", timing({ reportAfter: 300, reportErrors: true, transID: 1 }));
    await fred.send(world.name("barney"), "", timing({ reportAfter: 400, transID: 2 }));
    expect(await fred.report()).toMatchObject({ transID: 1, code: 550 });
    const delay = await fred.report();
    expect(delay).toMatchObject({ transID: 2, code: 350 });
    expect(delay.at - sentAt).toBeGreaterThanOrEqual(400);
    expect(await fred.unread()).toEqual([]);
  });
});
