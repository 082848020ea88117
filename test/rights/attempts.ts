/** The rows of the tables: how each thing is tried by each door, and what shows that it has worked. */

import { mailboxIdOf } from "../../shared/apex/relay/endpoints.ts";
import { attach, bind, data, HOLD, tag, terminate } from "../support/apex-xml.ts";
import { HttpCaller } from "../support/http-api.ts";
import { tuple } from "../support/presence.ts";
import { member } from "../support/topics.ts";
import { type Caller, type Door, done, fresh, TOPIC, type Told } from "./callers.ts";
import { PEER } from "./peer.ts";
import { type Scene, SECRET, setEntry } from "./scene.ts";

/** One cell's try. */
export interface Trial {
  readonly scene: Scene;
  readonly caller: Caller;
  /** A number, and a word made of it, that no other trial has. */
  readonly number: number;
  readonly word: string;
  /** What the attempt's `given` has returned. */
  readonly given: string;
}

export interface Attempt {
  /** Makes what the attempt acts on. */
  given?(trial: Omit<Trial, "given">): Promise<string>;
  /** By door: the name of the operation that it calls there, and the call. */
  readonly by: Partial<Record<Door, readonly [operation: string, call: (trial: Trial) => Promise<Told>]>>;
  /** Whether it has had its effect. `answer` is the text that the caller got. */
  worked(trial: Trial, answer: string): boolean | Promise<boolean>;
  /** Where it works, it leaves the topic unfit for the next trial. */
  readonly spoils?: true;
}

const topic = TOPIC;
const PATH = `/v1/topics/${TOPIC}`;
const HOUR_S = 3600;

/** For an attempt that no caller may make. If one is let through, that is fault enough. */
const NOBODY_MAY = { worked: () => true, spoils: true } as const;

async function succeeds(step: Promise<Told>): Promise<boolean> {
  return (await step).code === 250;
}

/** A subaddress that no other trial has. */
function under(address: string, word: string): string {
  return address.replace("@", `/${word}@`);
}

/** Answers a delivery. The relay says nothing to that unless it refuses. */
async function acknowledge({ scene, caller: { client }, given: id }: Trial): Promise<Told> {
  const before = client.socket.transcript.length;
  client.accept({ id });
  await client.socket.ping();
  await scene.settle();
  await client.socket.ping();
  const isRefused = client.socket.transcript.slice(before).some((text) => text.startsWith("<error"));
  return isRefused ? client.answerTo() : { code: 250, text: "" };
}

/** Sends a message that is held and tracked, and gives its id. */
async function sendTracked(scene: Scene, from: string, to: string, text: string): Promise<string> {
  const message = { from, to, text, hold: true, track: true };
  return JSON.parse(await done(scene.admin.http("POST", "/v1/messages", message))).id;
}

/** Answering a delivery that was never made, of the mailbox of `local`. */
function answeringMadeUp(local: string): Attempt {
  return {
    given: async ({ scene }) => `h${mailboxIdOf(scene.at(local))}.${"A".repeat(20)}`,
    by: { socket: ["answer", acknowledge] },
    worked: () => false,
  };
}

const CONNECTIONS: Record<string, Attempt> = {
  "attach as one's subaddress": {
    given: async ({ caller: { user }, word }) => under(user, word),
    by: { socket: ["attach", ({ caller, given, number }) => caller.client.request(attach(given, number))] },
    worked: ({ caller, number }) => succeeds(caller.client.request(terminate(number))),
  },
  "attach as the owner": {
    given: async ({ scene, word }) => under(scene.owner.address, word),
    by: { socket: ["attach", ({ caller, given, number }) => caller.client.request(attach(given, number))] },
    worked: ({ caller, number }) => succeeds(caller.client.request(terminate(number))),
  },
  "terminate the owner's": {
    given: ({ scene: { owner }, word, number }) =>
      done(owner.client.request(attach(under(owner.address, word), number))),
    by: { socket: ["terminate", ({ caller, number }) => caller.client.request(terminate(number))] },
    worked: async ({ scene, number }) => !(await succeeds(scene.owner.client.request(terminate(number)))),
  },
  "bind as the peer": {
    by: { socket: ["bind", ({ caller, number }) => caller.client.request(bind(PEER, number))] },
    worked: ({ caller, number }) => succeeds(caller.client.request(terminate(number))),
  },
  "bind as another relay": {
    by: { socket: ["bind", ({ caller, number }) => caller.client.request(bind("c.example", number))] },
    ...NOBODY_MAY,
  },
};

const MESSAGES: Record<string, Attempt> = {
  "send to the owner": {
    by: {
      socket: ["data", ({ scene, caller, word }) => caller.client.offer(scene.owner.address, word)],
      http: [
        "send",
        ({ scene, caller, word }) =>
          caller.http("POST", "/v1/messages", { ...caller.from, to: scene.owner.address, text: word }),
      ],
    },
    worked: ({ scene, word }) => scene.owner.hasGot(word),
  },
  "send as the owner": {
    by: {
      socket: [
        "data",
        ({ scene: { owner, betty }, caller, word }) =>
          caller.client.request(data({ from: owner.address, to: [betty.address], content: word })),
      ],
      http: [
        "send",
        ({ scene: { owner, betty }, caller, word }) =>
          caller.http("POST", "/v1/messages", { from: owner.address, to: betty.address, text: word }),
      ],
    },
    worked: ({ scene, word }) => scene.betty.hasGot(word),
  },
  "look up the owner's message": {
    given: ({ scene, word }) => sendTracked(scene, scene.owner.address, scene.at(`betty/${word}`), word),
    by: { http: ["outcomes", ({ caller, given }) => caller.http("GET", `/v1/messages/${given}`)] },
    worked: (_trial, answer) => answer.includes("outcomes"),
  },
  "pull the owner's messages": {
    given: ({ scene: { owner, betty }, word }) =>
      done(betty.client.offer(under(owner.address, word), word, HOLD)),
    by: {
      http: [
        "pull",
        ({ scene, caller, word }) =>
          caller.http("POST", `/v1/endpoints/${under(scene.owner.address, word)}/pull`, {
            reader: word.padEnd(16, "x"),
            lifetime: 60_000,
            limit: 1,
          }),
      ],
    },
    worked: ({ word }, answer) => answer.includes(`>${word}<`),
  },
  "answer the owner's delivery": {
    async given({ scene, word }) {
      const { client, address } = scene.owner;
      const tracked = await sendTracked(scene, scene.at(`betty/${word}`), address, word);
      for (;;) {
        const { id, content } = await client.take();
        if (content === word) return `${id} ${tracked}`;
      }
    },
    by: { socket: ["answer", (trial) => acknowledge({ ...trial, given: trial.given.replace(/ .*/, "") })] },
    worked: async ({ scene, given }) =>
      (await done(scene.admin.http("GET", `/v1/messages/${given.replace(/.* /, "")}`))).includes(
        '"code":250',
      ),
  },
  "answer for the owner, online": answeringMadeUp("owner"),
  "answer for Pebbles, offline": answeringMadeUp("pebbles"),
};

function askPresence(caller: Caller, publisher: string, more = {}): Promise<Told> {
  return caller.ask("presence", "subscribe", { publisher, duration: 0, independent: true, ...more });
}

const PRESENCE: Record<string, Attempt> = {
  "see the owner's presence": {
    by: {
      socket: ["presence:subscribe", ({ scene, caller }) => askPresence(caller, scene.owner.address)],
      http: ["presence", ({ scene, caller }) => caller.http("GET", `/v1/presence/${scene.owner.address}`)],
    },
    worked: (_trial, answer) => /urn:apex-wos:online|"online":true/.test(answer),
  },
  "watch the owner's presence": {
    by: {
      socket: [
        "presence:watch",
        ({ scene, caller, number }) =>
          caller.ask("presence", "watch", {
            publisher: scene.owner.address,
            duration: HOUR_S,
            transID: number,
          }),
      ],
    },
    worked: ({ caller, number }) => succeeds(caller.ask("presence", "terminate", { transID: number })),
  },
  "publish the owner's presence": {
    given: async ({ scene: { owner } }) =>
      /lastUpdate='([^']+)'/.exec(await done(askPresence(owner, owner.address)))?.[1] ?? "",
    by: {
      socket: [
        "presence:publish",
        ({ scene, caller, word, given: lastUpdate }) => {
          const publisher = scene.owner.address;
          const entry = tag("presence", { publisher, lastUpdate }, tuple(`urn:${word}`));
          return caller.ask("presence", "publish", { publisher, timeStamp: lastUpdate }, entry);
        },
      ],
    },
    worked: async ({ scene: { owner }, word }) =>
      (await done(askPresence(owner, owner.address))).includes(word),
  },
  "end the owner's subscription": {
    given: ({ scene: { owner, betty }, number }) =>
      done(askPresence(owner, betty.address, { duration: HOUR_S, transID: number })),
    by: {
      socket: [
        "presence:terminate",
        ({ caller, number }) => caller.ask("presence", "terminate", { transID: number }),
      ],
    },
    worked: async ({ scene, number }) =>
      !(await succeeds(scene.owner.ask("presence", "terminate", { transID: number }))),
  },
};

/** The three operations on the entries of `local`, which has an entry for `blocked`. */
function querying(local: string): Attempt {
  const about = (scene: Scene) => ({
    owner: scene.at(local),
    actor: scene.at("blocked"),
    actions: "core:data",
  });
  return {
    by: { socket: ["access:query", ({ scene, caller }) => caller.ask("access", "query", about(scene))] },
    worked: (_trial, answer) => answer.startsWith("<deny"),
  };
}

function getting(local: string): Attempt {
  const about = (scene: Scene) => ({ owner: scene.at(local), actor: scene.at("blocked") });
  return {
    by: { socket: ["access:get", ({ scene, caller }) => caller.ask("access", "get", about(scene))] },
    worked: (_trial, answer) => answer.includes("all:none"),
  };
}

function setting(local: string): Attempt {
  return {
    by: {
      socket: [
        "access:set",
        ({ scene, caller, word }) => setEntry(caller, scene.at(local), scene.at(word), "core:data"),
      ],
    },
    worked: ({ scene, caller, word }) =>
      succeeds(caller.ask("access", "get", { owner: scene.at(local), actor: scene.at(word) })),
  };
}

const ENTRIES: Record<string, Attempt> = {
  "query the owner's entries": querying("owner"),
  "get the owner's entry": getting("owner"),
  "set the owner's entry": setting("owner"),
  "set the member's entry": setting("member"),
  "query its entries": querying(`apex=pubsub/${TOPIC}`),
  "get its entry": getting(`apex=pubsub/${TOPIC}`),
  "set its entry": setting(`apex=pubsub/${TOPIC}`),
  "set the service's entry": { ...setting("apex=pubsub"), ...NOBODY_MAY },
};

/** Gives the whole answer, which has the token and its id. */
function issueFor(scene: Scene, name: string): Promise<string> {
  return done(scene.admin.http("POST", "/v1/tokens", { name }));
}

async function isValid({ site }: Scene, issued: string): Promise<boolean> {
  const { status } = await new HttpCaller(site.deployment, JSON.parse(issued).token).call("GET", "/v1/token");
  return status === 200;
}

function erasing(userOf: (trial: Omit<Trial, "given">) => string): Attempt {
  return {
    // An admin cannot issue a function's token, and nobody is let through to erase that address.
    given: async (trial) => (userOf(trial).startsWith("apex=") ? "" : issueFor(trial.scene, userOf(trial))),
    by: { http: ["erase", (trial) => trial.caller.http("DELETE", `/v1/endpoints/${userOf(trial)}`)] },
    worked: async ({ scene, given }) => !(await isValid(scene, given)),
  };
}

const TOKENS: Record<string, Attempt> = {
  "describe one's token": {
    by: { http: ["describeToken", ({ caller }) => caller.http("GET", "/v1/token")] },
    worked: ({ scene, caller }, answer) =>
      JSON.parse(answer).name === (caller.identity.kind === "admin" ? scene.site.domain : caller.address),
  },
  "issue a token for the owner": {
    by: {
      http: [
        "issueToken",
        ({ scene, caller }) => caller.http("POST", "/v1/tokens", { name: scene.owner.address }),
      ],
    },
    worked: ({ scene }, answer) => isValid(scene, answer),
  },
  "revoke the owner's token": {
    given: ({ scene }) => issueFor(scene, scene.owner.address),
    by: {
      http: [
        "revokeToken",
        ({ caller, given }) => caller.http("DELETE", `/v1/tokens/${JSON.parse(given).id}`),
      ],
    },
    worked: async ({ scene, given }) => !(await isValid(scene, given)),
  },
  "erase another": erasing(({ scene, word }) => scene.at(word)),
  "erase oneself": erasing(({ caller }) => caller.user),
};

function exists({ admin }: Scene, name: string): Promise<boolean> {
  return succeeds(admin.http("GET", `/v1/topics/${name}/members`));
}

const LIFE_OF_A_TOPIC: Record<string, Attempt> = {
  "create a topic": {
    by: {
      socket: ["createTopic", ({ caller, word }) => caller.ask("pubsub", "createtopic", { topic: word })],
      http: ["createTopic", ({ caller, word }) => caller.http("POST", "/v1/topics", { name: word })],
    },
    worked: ({ scene, word }) => exists(scene, word),
  },
  "create a topic for the owner": {
    by: {
      http: [
        "createTopic",
        ({ scene, caller, word }) =>
          caller.http("POST", "/v1/topics", { name: word, owner: scene.owner.address }),
      ],
    },
    worked: ({ scene, word }) => succeeds(scene.owner.ask("pubsub", "deletetopic", { topic: word })),
  },
  "find it in the list": {
    by: { socket: ["listTopics", ({ caller }) => caller.ask("pubsub", "listtopics")] },
    worked: (_trial, answer) => answer.includes(TOPIC),
  },
  "delete it": {
    by: {
      socket: ["deleteTopic", ({ caller }) => caller.ask("pubsub", "deletetopic", { topic })],
      http: ["deleteTopic", ({ caller }) => caller.http("DELETE", PATH)],
    },
    worked: async ({ scene }) => !(await exists(scene, TOPIC)),
    spoils: true,
  },
};

async function isStored({ scene, word }: Trial): Promise<boolean> {
  return (await done(scene.admin.http("GET", `${PATH}/messages?limit=1`))).includes(word);
}

const USING_A_TOPIC: Record<string, Attempt> = {
  "read its history": {
    by: {
      socket: ["history", ({ caller }) => caller.ask("pubsub", "history", { topic, after: 0 })],
      http: ["history", ({ caller }) => caller.http("GET", `${PATH}/messages?after=0`)],
    },
    worked: (_trial, answer) => answer.includes(SECRET),
  },
  "list its members": {
    by: {
      socket: ["members", ({ caller }) => caller.ask("pubsub", "members", { topic })],
      http: ["members", ({ caller }) => caller.http("GET", `${PATH}/members`)],
    },
    worked: ({ scene }, answer) => answer.includes(scene.betty.address),
  },
  "see who is present": {
    by: { socket: ["present", ({ caller }) => caller.ask("pubsub", "present", { topic })] },
    worked: ({ scene }, answer) => answer.includes(scene.at("wilma")),
  },
  "read its roster": {
    by: { socket: ["roster", ({ caller }) => caller.ask("pubsub", "roster", { topic })] },
    worked: (_trial, answer) => answer.startsWith("<roster"),
  },
  publish: {
    by: {
      socket: ["publishDatagrams", ({ caller, word }) => caller.publish(TOPIC, word)],
      http: [
        "publish",
        ({ caller, word }) => caller.http("POST", `${PATH}/messages`, { ...caller.from, text: word }),
      ],
    },
    worked: isStored,
  },
  "publish as the owner": {
    by: {
      http: [
        "publish",
        ({ scene, caller, word }) =>
          caller.http("POST", `${PATH}/messages`, { from: scene.owner.address, text: word }),
      ],
    },
    worked: isStored,
  },
  "distribute as a peer's topic": {
    by: {
      socket: [
        "distribute",
        ({ scene, caller }) => {
          const to = tag("to", { subscriber: scene.betty.address, transID: 1 });
          return caller.publish("*", tag("distribute", {}, to, tag("messages", { incarnation: "made-up" })));
        },
      ],
    },
    ...NOBODY_MAY,
  },
};

/** Whether what is published now reaches `reader`. */
async function reaches(scene: Scene, reader: Caller): Promise<boolean> {
  const word = `news${fresh()}`;
  await done(scene.admin.http("POST", `${PATH}/messages`, { from: scene.at("clerk"), text: word }));
  await scene.mesh.settle();
  return reader.hasGot(word);
}

function subscribe(caller: Caller, more = {}): Promise<Told> {
  return caller.ask("pubsub", "subscribe", { topic, duration: HOUR_S, ...more });
}

/** Like `reaches`, and then ends the subscription, so that it cannot stand in for a later one. */
async function isSubscribed(scene: Scene, reader: Caller, more = {}): Promise<boolean> {
  const isReached = await reaches(scene, reader);
  await done(reader.ask("pubsub", "cancel", { topic, ...more }));
  return isReached;
}

function subscribing(local: string): Attempt["by"] {
  return { socket: ["subscribe", ({ scene, caller }) => subscribe(caller, { subscriber: scene.at(local) })] };
}

const SUBSCRIPTIONS: Record<string, Attempt> = {
  subscribe: {
    by: { socket: ["subscribe", ({ caller }) => subscribe(caller)] },
    worked: ({ scene, caller }) => isSubscribed(scene, caller),
  },
  "open a feed": {
    by: { socket: ["subscribe", ({ caller, number }) => subscribe(caller, { feed: true, transID: number })] },
    worked: ({ scene, caller, number }) => isSubscribed(scene, caller, { feed: true, transID: number }),
  },
  "cancel one's subscription": {
    // Whoever may not subscribe has none to cancel.
    given: async ({ caller }) => (await subscribe(caller)).text,
    by: { socket: ["cancel", ({ caller }) => caller.ask("pubsub", "cancel", { topic })] },
    worked: async ({ scene, caller }) => !(await reaches(scene, caller)),
  },
  "subscribe Betty": { by: subscribing("betty"), worked: ({ scene }) => isSubscribed(scene, scene.betty) },
  "subscribe Wilma, who refuses": { by: subscribing("wilma"), ...NOBODY_MAY },
  "subscribe Pebbles, no member": { by: subscribing("pebbles"), ...NOBODY_MAY },
  "cancel Betty's subscription": {
    given: ({ scene }) => done(subscribe(scene.betty)),
    by: {
      socket: [
        "cancel",
        ({ scene, caller }) => caller.ask("pubsub", "cancel", { topic, subscriber: scene.betty.address }),
      ],
    },
    worked: async ({ scene }) => !(await reaches(scene, scene.betty)),
  },
};

/** Adding or removing the users that `usersOf` names. The route takes one of them. */
function changingMembers(change: "add" | "remove", usersOf: (trial: Trial) => string[]): Attempt {
  const operation = `${change}Member`;
  const method = change === "add" ? "PUT" : "DELETE";
  const pathOf = (trial: Trial): string => `${PATH}/members/${usersOf(trial)[0]}`;
  return {
    by: {
      socket: [
        operation,
        (trial) => trial.caller.ask("pubsub", `${change}member`, { topic }, ...usersOf(trial).map(member)),
      ],
      http: [operation, (trial) => trial.caller.http(method, pathOf(trial))],
    },
    async worked(trial) {
      const members = await trial.scene.members();
      return usersOf(trial).every((user) => members.includes(user) === (change === "add"));
    },
  };
}

const MEMBERS: Record<string, Attempt> = {
  "add another": changingMembers("add", ({ scene, word }) => [scene.at(word)]),
  "add oneself": changingMembers("add", ({ caller }) => [caller.user]),
  "remove Betty": {
    ...changingMembers("remove", ({ scene }) => [scene.betty.address]),
    spoils: true,
  },
  "remove the owner": { ...changingMembers("remove", ({ scene }) => [scene.owner.address]), ...NOBODY_MAY },
  leave: { ...changingMembers("remove", ({ caller }) => [caller.user]), spoils: true },
  "leave, and take Betty along": {
    ...changingMembers("remove", ({ scene, caller }) => [caller.user, scene.betty.address]),
    ...NOBODY_MAY,
  },
};

export const ATTEMPTS: Readonly<Record<string, Attempt>> = {
  ...CONNECTIONS,
  ...MESSAGES,
  ...PRESENCE,
  ...ENTRIES,
  ...TOKENS,
  ...LIFE_OF_A_TOPIC,
  ...USING_A_TOPIC,
  ...SUBSCRIPTIONS,
  ...MEMBERS,
};
