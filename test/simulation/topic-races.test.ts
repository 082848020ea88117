/** Races that the simulation has found, each forced here on a calm world, so that no seed has to meet it. */

import { expect, test } from "vitest";
import { servicePayload } from "../../shared/apex/relay/service-data.ts";
import { DEFAULT_SETTINGS } from "../../shared/core/settings.ts";
import { chain } from "../../simulation/scenarios/cast.ts";
import { Deployment } from "../../simulation/world/deployment.ts";
import { Injected } from "../../simulation/world/invocation.ts";
import { World } from "../../simulation/world/world.ts";

function calmWorld(seed = 1) {
  const world = Object.assign(new World(seed), { stormy: false, pageMs: 0 });
  world.skew = () => 0;
  return world;
}

/** Runs `story` on the virtual clock, and stops that clock at its end. */
async function play(world, story) {
  let isOver = false;
  const told = story().finally(() => (isOver = true));
  told.catch(() => {});
  await world.time.run(100_000, () => isOver);
  await told;
  expect(world.violations).toEqual([]);
}

/** Every socket of a user belongs to the same client. `send` takes pairs of an id and a payload, and waits a second. */
function socketOf(world, deployment, user) {
  const name = `${user}@${deployment.domain}`;
  const socket = deployment.connect("apex", { kind: "endpoint", name }, { instance: user });
  const client = {
    heard: "",
    send(...parts) {
      socket.send(parts.map(([id, payload]) => `MSG ${id} ${payload.length}\n${payload}`).join("\n"));
      return world.time.sleep(1000);
    },
    attach: (options = "") =>
      client.send(["a", `<attach endpoint='${name}' transID='1'>${options}</attach>`]),
    ask: (xml, { domain } = deployment) =>
      client.send(["q", servicePayload(name, `apex=pubsub@${domain}`, xml)]),
  };
  socket.onMessage = (text) => (client.heard += text);
  return client;
}

const publishing = (from, domain, text) =>
  `<data content='#text'><originator identity='${from}'/><recipient identity='apex=pubsub/bowling@${domain}'/>` +
  "<option external='urn:apex-wos:request' transID='7'/><option internal='hold4Endpoint'/>" +
  `<data-content Name='text'>${text}</data-content></data>`;

/** Has `trouble` come before the next call of the table's `method` whose input matches. */
function beforeNext({ table }, method, pattern, trouble) {
  const call = table[method].bind(table);
  table[method] = async (...input) => {
    if (pattern.test(JSON.stringify(input))) {
      table[method] = call;
      await trouble();
    }
    return call(...input);
  };
}

const CREATE =
  "<createtopic topic='bowling' transID='2'><member identity='barney@example.com'/></createtopic>";
const itemsOf = ({ table }, pattern) => table.items().filter(({ pk, sk }) => pattern.test(`${pk} ${sk}`));

test.each([
  ["the log", "query", /log#/],
  ["the topic's record", "getMany", /topic#/],
])("a first try that reads %s behind its own repeat stores nothing", async (_, method, pattern) => {
  const world = calmWorld();
  const home = new Deployment(world, "example.com");
  const [one, two] = ["one", "two"].map((text) => publishing("fred@example.com", "example.com", text));
  await play(world, async () => {
    const lost = socketOf(world, home, "fred");
    await lost.attach();
    await lost.ask(CREATE);
    beforeNext(home, method, pattern, () => world.time.sleep(5000));
    await lost.send(["once~aaaaaaaaaaaaaaaa", one]);
    const next = socketOf(world, home, "fred");
    await next.attach();
    await next.send(["again~aaaaaaaaaaaaaaaa", one], ["once~bbbbbbbbbbbbbbbb", two]);
    await world.time.sleep(10_000);
    expect(lost.heard).toContain("position='1'");
  });
  const stored = itemsOf(home, /^log#/).flatMap(({ entries }) => entries.map(({ value }) => value));
  expect(stored).toEqual(["one", "two"]);
});

test("a repeat whose first try has been deleted with its topic is refused, and gets no second position", async () => {
  const world = calmWorld();
  const home = new Deployment(world, "example.com");
  const one = publishing("fred@example.com", "example.com", "one");
  await play(world, async () => {
    const fred = socketOf(world, home, "fred");
    await fred.attach();
    await fred.ask(CREATE);
    beforeNext(home, "put", /published#/, () => world.time.sleep(10_000));
    await fred.send(["once~aaaaaaaaaaaaaaaa", one]);
    expect(itemsOf(home, /^log#/)).toHaveLength(1);
    beforeNext(home, "getMany", /published#/, () => world.time.sleep(5000));
    await fred.send(["again~aaaaaaaaaaaaaaaa", one]);
    await fred.ask("<deletetopic topic='bowling' transID='3'/>");
    await world.time.sleep(10_000);
    expect(fred.heard).not.toContain("position='2'");
    expect(fred.heard).toContain("there is no topic bowling");
  });
});

test.each([
  ["creation", CREATE, /member#/],
  ["creation", CREATE, /membership#/],
  ["deletion", "<deletetopic topic='bowling' transID='3'/>", /member#/],
  ["deletion", "<deletetopic topic='bowling' transID='3'/>", /membership#/],
])("a topic's %s leaves nothing, whichever write fails (%#)", async (what, xml, pattern) => {
  const world = calmWorld();
  const home = new Deployment(world, "example.com");
  await play(world, async () => {
    const fred = socketOf(world, home, "fred");
    await fred.attach();
    if (what === "deletion") await fred.ask(CREATE);
    let hasFailed = false;
    beforeNext(home, "writeMany", pattern, () => {
      hasFailed = true;
      throw new Injected("throttled");
    });
    await fred.ask(xml);
    await world.time.sleep(60_000);
    expect(hasFailed).toBe(true);
  });
  expect(itemsOf(home, /^topic#|bowling/)).toEqual([]);
});

test("a publisher in a peer's domain hears its position", async () => {
  const world = calmWorld();
  world.random.pick = (choices) => choices.at(-1);
  await play(world, async () => {
    const [near, home] = await chain(world, false);
    expect(near).not.toBe(home);
    const [fred, wilma] = [socketOf(world, home, "fred"), socketOf(world, near, "wilma")];
    await Promise.all([fred.attach(), wilma.attach()]);
    await fred.ask("<createtopic topic='bowling' open='true' transID='2'/>");
    await wilma.send(["m", publishing(`wilma@${near.domain}`, home.domain, "one")]);
    await world.time.sleep(10_000);
    expect(wilma.heard).toContain("<reply code='250' transID='7' position='1'/>");
  });
});

test("a peer's batch from many publishers is answered in time, also by a slow table", async () => {
  const world = calmWorld();
  world.random.pick = (choices) => choices.at(-1);
  await play(world, async () => {
    const [near, home] = await chain(world, false, undefined, { tuning: DEFAULT_SETTINGS.tuning });
    const fred = socketOf(world, home, "fred");
    await fred.attach();
    await fred.ask("<createtopic topic='bowling' open='true' transID='2'/>");
    const names = ["wilma", "betty", "dino", "pebbles", "barney"];
    const clients = names.map((name) => socketOf(world, near, name));
    await Promise.all(clients.map((client) => client.attach()));
    home.goDown();
    for (const [index, client] of clients.entries())
      await client.send(["m", publishing(`${names[index]}@${near.domain}`, home.domain, "one")]);
    home.isReachable = true;
    world.pageMs = 2500;
    await world.time.sleep(300_000);
    expect(itemsOf(home, /^log#/)).toHaveLength(names.length);
    for (const { heard } of clients) expect(heard).toContain("position=");
    // Each repeat of the batch would set a timer for the topic.
    const timers = [];
    home.onTimer = (body) => body.includes("topic-settle") && timers.push(body);
    await world.time.sleep(300_000);
    expect(timers).toEqual([]);
  });
});

test("a feed in a peer's domain that lapses leaves the roster, though nothing else changes", async () => {
  const world = calmWorld();
  world.random.pick = (choices) => choices.at(-1);
  await play(world, async () => {
    const [near, home] = await chain(world, false);
    const [fred, wilma] = [socketOf(world, home, "fred"), socketOf(world, near, "wilma")];
    await Promise.all([fred.attach(), wilma.attach()]);
    await fred.ask("<createtopic topic='bowling' open='true' transID='2'/>");
    await fred.ask("<subscribe topic='bowling' feed='true' roster='true' transID='3'/>");
    await wilma.ask("<subscribe topic='bowling' feed='true' duration='60' transID='3'/>", home);
    await world.time.sleep(55_000);
    expect(fred.heard).toMatch(/<joined>[^<]*wilma/);
    expect(fred.heard).not.toContain("<left>wilma");
    await world.time.sleep(25_000);
    expect(fred.heard).toContain("<left>wilma");
  });
});

test.each([
  ["sole", ""],
  ["shared", "<option external='urn:apex-wos:shared'/>"],
])("a %s attachOverride from a client's lost socket does not evict its next one", async (_, option) => {
  const world = calmWorld();
  const home = new Deployment(world, "example.com");
  const options = `<option internal='attachOverride'/>${option}`;
  await play(world, async () => {
    const lost = socketOf(world, home, "fred");
    await world.time.sleep(1000);
    const next = socketOf(world, home, "fred");
    await next.attach(options);
    await lost.attach(options);
    expect(next.heard).toBe("RPY a 5\n<ok/>");
    expect(lost.heard).toContain("code='554'");
  });
});

test("a removed member leaves the roster, though the removal died after ending its feed", async () => {
  const world = calmWorld();
  await play(world, async () => {
    const home = new Deployment(world, "example.com");
    const [fred, wilma] = [socketOf(world, home, "fred"), socketOf(world, home, "wilma")];
    const member = `<member identity='wilma@${home.domain}'/>`;
    await Promise.all([fred.attach(), wilma.attach()]);
    await fred.ask(`<createtopic topic='bowling' transID='2'>${member}</createtopic>`);
    await fred.ask("<subscribe topic='bowling' feed='true' roster='true' transID='3'/>");
    await wilma.ask("<subscribe topic='bowling' feed='true' transID='3'/>");
    await world.time.sleep(60_000);
    expect(fred.heard).toMatch(/<joined>[^<]*wilma/);
    beforeNext(home, "update", /"holdings"/, () => Promise.reject(new Injected("throttled")));
    await fred.ask(`<removemember topic='bowling' transID='4'>${member}</removemember>`);
    expect(fred.heard).toContain("code='451'");
    await world.time.sleep(60_000);
    expect(fred.heard).toContain("<left>wilma");
  });
});

test("a presence subscription of a second ends, though it was stored late and its handler then failed", async () => {
  const world = calmWorld();
  await play(world, async () => {
    const home = new Deployment(world, "example.com");
    const [fred, name] = [socketOf(world, home, "fred"), `fred@${home.domain}`];
    await fred.attach();
    const put = home.table.put.bind(home.table);
    home.table.put = async (item, ...more) => {
      if (!item.sk.startsWith("subscribe#")) return put(item, ...more);
      await world.time.sleep(3000);
      await put(item, ...more);
      throw new Injected("timed out");
    };
    const xml = `<subscribe publisher='${name}' duration='1' transID='2'/>`;
    await fred.send(["q", servicePayload(name, `apex=presence@${home.domain}`, xml)]);
    const stored = () => [...home.table.items()].filter(({ sk }) => sk.startsWith("subscribe#"));
    await world.time.sleep(5000);
    expect(stored()).toHaveLength(1);
    await world.time.sleep(60_000);
    expect(stored()).toEqual([]);
  });
});
