import { describe, expect } from "vitest";
import { numbered } from "../support/expectations.ts";
import { gate, take, test, until } from "./fixture.ts";

const V = "bowling/1";

describe.concurrent("APEX", () => {
  test("a window of messages that make the handler throw holds up nobody", async ({ sdk, world }) => {
    const [fred, wilma] = await Promise.all([sdk.apex("fred"), sdk.apex("wilma")]);
    const to = world.name("barney");
    await Promise.all(
      numbered(210).map(() => fred.endpoint.send(to, "not json", { hold: true, deadline: 20_000 })),
    );
    await wilma.endpoint.send(to, { json: "good" }, { hold: true });
    const barney = await sdk.apex("barney");
    barney.client.on("error", () => {});
    expect(await new Promise((resolve) => barney.endpoint.listen((message) => resolve(message.json())))).toBe(
      "good",
    );
  });

  test("a message whose handler threw comes again under its id, and then counts as delivered", async ({
    sdk,
  }) => {
    const [fred, barney] = await Promise.all([sdk.apex("fred"), sdk.apex("barney")]);
    const seen = [];
    barney.client.on("error", () => {});
    barney.endpoint.listen(({ id, attempt }) => {
      if (seen.push({ id, attempt }) === 1) throw new Error("not yet");
    });
    expect(await fred.endpoint.deliver(barney.name, "job", { hold: true })).toMatchObject({ code: 250 });
    expect(seen).toEqual([1, 2].map((attempt) => ({ id: seen[0].id, attempt })));
  });

  test("a loop that reads on after one that threw puts that message off", async ({ sdk }) => {
    const [fred, barney] = await Promise.all([sdk.apex("fred"), sdk.apex("barney")]);
    await Promise.all(["hard", "easy"].map((text) => fred.endpoint.send(barney.name, text, { hold: true })));
    const failing = async () => {
      for await (const message of barney.endpoint) message.json();
    };
    await expect(failing()).rejects.toThrow(SyntaxError);
    const messages = await take(barney.endpoint, 2);
    expect(messages.map((each) => `${each.text()} ${each.attempt}`)).toEqual(["easy 1", "hard 2"]);
  });

  test("replies that nobody awaits do not keep a report from the handler", async ({ sdk, world }) => {
    const wilma = await sdk.apex("wilma");
    wilma.endpoint.listen(() => {});
    const options = [{ name: "urn:apex-wos:reply", transID: 1 }];
    await Promise.all(
      numbered(210).map((n) => wilma.endpoint.send(world.name("barney"), n, { hold: true, options })),
    );
    const barney = await sdk.apex("barney");
    const seen = new Set();
    barney.endpoint.listen(async (message) => {
      if (seen.size === 0) await barney.endpoint.deliver(wilma.name, "question", { hold: true });
      seen.add(message.text());
    });
    await until(() => seen.size === 210);
    expect([...seen].sort()).toEqual(numbered(210).sort());
  });
});

describe.concurrent("WOS", () => {
  test("a command that nobody awaits comes again if its handler throws, and others go first", async ({
    sdk,
  }) => {
    const [alpha, beta] = await Promise.all([sdk.wos("alpha"), sdk.wos("beta")]);
    const commands = ["first", "hard"].map((name) => ({ type: "EXECUTE", name }) as const);
    await alpha.client.send(beta.name, V, commands);
    await alpha.client.send(beta.name, V, { name: "easy" });
    const seen = [];
    beta.client.on("error", () => {});
    await beta.client.serve(V, ({ name }, { attempt }) => {
      seen.push(`${name} ${attempt}`);
      if (name === "hard" && attempt === 1) throw new Error("not yet");
      return {};
    });
    await until(() => seen.length === 4);
    expect(seen).toEqual(["first 1", "hard 1", "easy 1", "hard 2"]);
  });

  test("through rolling restarts every command reaches a server, in order", async ({ sdk }) => {
    const alpha = await sdk.wos("alpha");
    const handled = [];
    let sent = 0;
    const send = (host, count) =>
      Promise.all(numbered(count).map(() => alpha.client.send(host, V, { name: String(sent++) })));
    const serve = async () => {
      const server = { ...(await sdk.wos("beta")), isStuck: false };
      await server.client.serve(V, async ({ name }) => {
        if (server.isStuck) await gate().opened;
        handled.push(name);
        return {};
      });
      return server;
    };

    let old = await serve();
    for (const _ of numbered(2)) {
      old.isStuck = true;
      await send(old.name, 6);
      const next = await serve();
      await send(next.name, 2);
      old.client.close();
      await send(next.name, 3);
      await until(() => new Set(handled).size >= sent);
      old = next;
    }
    // The message that a server was last acknowledging may come to its successor again.
    expect([...new Set(handled)]).toEqual(numbered(22));
  });
});
