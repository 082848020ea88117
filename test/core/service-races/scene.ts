/**
 * The real services on a table in memory, where nothing happens unless a race makes it. A race holds one invocation
 * just before a call, lets a rival run, lets the first go on, and looks for the harm.
 */

import { setImmediate } from "node:timers/promises";
import { readFields } from "../../../shared/apex/api/fields.ts";
import { perform } from "../../../shared/apex/api/perform.ts";
import { ApexError } from "../../../shared/apex/codec/error.ts";
import { parseMessage } from "../../../shared/apex/codec/frames.ts";
import type { ApexContext } from "../../../shared/apex/relay/service.ts";
import { apexContext, SERVICES } from "../../../shared/apex/services/index.ts";
import { handleApexEvent } from "../../../shared/apex/socket/session.ts";
import { withContext } from "../../../shared/core/runtime/context.ts";
import { newMemory } from "../../../shared/core/runtime/memory.ts";
import { Serials } from "../../../shared/core/runtime/serials.ts";
import { DEFAULT_SETTINGS, type Settings } from "../../../shared/core/settings.ts";
import { digest } from "../../../shared/core/values/digest.ts";
import { handleFanOut } from "../../../shared/fan-out.ts";
import { handleTimer } from "../../../shared/timers.ts";
import { MemoryQueues } from "../../../simulation/world/queues.ts";
import { MemoryTable } from "../../../simulation/world/table.ts";

/** By the harm that it is about, a race that resolves with true if the harm is averted. It throws if it cannot be staged. */
export type Races = Record<string, () => Promise<boolean>>;

export const FRED = "fred@example.com";
export const BARNEY = "barney@example.com";
export const WILMA = "wilma@example.com";
export const BETTY = "betty@example.com";
export const ADMIN = "example.com";

function principalOf(name: string) {
  return { kind: name === ADMIN ? "admin" : "endpoint", name: name.replace(/\/.*@/, "@"), tokenId: "" };
}

/**
 * A call as a race's pattern sees it. For the table that is the method, the key and the attributes that are written,
 * as in `update topic#… record owner`. For any other service it is the method and the arguments.
 */
function describe(method: string, [first, second]): string {
  if (!first?.pk) return `${method} ${JSON.stringify([first, second])}`;
  const { pk, sk = "", ...item } = first;
  const parts = method === "update" || method === "exchange" ? Object.values(second) : [item];
  return [method, pk, sk, ...parts.flatMap((part) => Object.keys(part ?? {}))].join(" ");
}

/** The code with which a request is refused, or 250. */
export function codeOf(request: Promise<unknown>): Promise<number> {
  return request.then(
    () => 250,
    (error) => (error instanceof ApexError ? error.code : Promise.reject(error)),
  );
}

export class Scene {
  readonly table = new MemoryTable();
  /** The events with which the user's functions have been launched. */
  readonly launches = [];
  /** What the handlers have logged as errors. */
  readonly errors = [];
  /** A race may move it by itself, and the timers are then late. */
  now = Date.UTC(2030, 0, 1);
  readonly #settings: Settings;
  readonly #clock = {
    now: () => this.now,
    sleep: async (ms) => {
      this.now += Math.ceil(ms);
    },
  };
  readonly queues = new MemoryQueues(this.#clock);
  readonly #clients = new Map<string, Client>();
  readonly #traps: { pattern: RegExp; spring(call: () => unknown): Promise<unknown> }[] = [];
  readonly #events: { at: number; body: string; run(): Promise<void> }[] = [];
  #ids = 0;

  constructor(settings: Partial<Settings> = {}) {
    this.#settings = { ...DEFAULT_SETTINGS, domain: "example.com", ...settings };
  }

  /** One invocation with its follow-ups, on an instance of its own. */
  async run<T>(work: (context: ApexContext) => Promise<T>): Promise<T> {
    let result: T;
    await withContext(this.#ports(), async (context) => {
      result = await work(apexContext(context));
    });
    return result;
  }

  /** Performs the operation of that name as `caller`, with the steps that every door takes it through. */
  call(caller: string, name: string, given: object = {}, key?: string) {
    const operation = SERVICES.flatMap(({ operations }) => operations).find((each) => each.name === name);
    const input = operation.input?.entries
      ? readFields(operation.input, given, (...fault) => fault.join(" "))
      : given;
    const who = { principal: principalOf(caller), address: caller === ADMIN ? undefined : caller };
    return this.run(
      async (context) =>
        (await perform(operation, { context, caller: who, key, answerBytes: 100_000 }, input)).result,
    );
  }

  /** A socket of `address` that has not attached yet. */
  connect(address: string): Client {
    const connection = `connection${this.#clients.size}`;
    const session = { api: "apex", connection, principal: principalOf(address), batch: false };
    const client = new Client(address, (event) => handleApexEvent(this.#ports(), { ...event, session }));
    this.#clients.set(connection, client);
    return client;
  }

  async attach(address: string, options = ""): Promise<Client> {
    const client = this.connect(address);
    await client.attach(options);
    return client;
  }

  /** Starts `work`, and holds the next call that matches. Gives the function that lets it go on and awaits its end. */
  holdBefore<T>(pattern: RegExp, work: () => Promise<T>): Promise<() => Promise<T>> {
    return this.#hold(pattern, work, () => {});
  }

  /** The same, but the call has taken effect. Its reply was lost, and what is held is the AWS SDK's second try. */
  holdRetryOf<T>(pattern: RegExp, work: () => Promise<T>): Promise<() => Promise<T>> {
    return this.#hold(pattern, work, (call) => call());
  }

  /** The next call that matches throws, and has no effect. */
  failNext(pattern: RegExp): void {
    this.#traps.push({ pattern, spring: () => Promise.reject(new Error("throttled")) });
  }

  /** Moves the clock, and runs the timers and fan-outs that come due. One that fails stays pending, and this throws. */
  async pass(ms: number): Promise<void> {
    const until = this.now + ms;
    while (this.#events.sort((a, b) => a.at - b.at)[0]?.at <= until) {
      const event = this.#events.shift();
      this.now = Math.max(this.now, event.at);
      await event.run().catch((error) => {
        this.#events.push(event);
        throw error;
      });
    }
    this.now = Math.max(this.now, until);
  }

  /** Takes the first pending timer of a type out of the queue. Gives the function that delivers it, once it is due. */
  takeTimer(type: string): () => Promise<void> {
    const index = this.#events.findIndex(({ body }) => JSON.parse(body).type === type);
    if (index < 0) throw new Error(`no timer of the type ${type} is pending`);
    const [{ body, run }] = this.#events.splice(index, 1);
    return () => {
      this.now = Math.max(this.now, JSON.parse(body).due ?? 0);
      return run();
    };
  }

  /** The stored items whose `pk sk` matches. */
  items(pattern: RegExp) {
    return this.table.items().filter(({ pk, sk }) => pattern.test(`${pk} ${sk}`));
  }

  async #hold(pattern, work, first) {
    let goOn: (() => void) | undefined;
    let hasEnded = false;
    this.#traps.push({
      pattern,
      async spring(call) {
        await first(call);
        await new Promise<void>((resolve) => (goOn = resolve));
        return call();
      },
    });
    const ending = work();
    ending.catch(() => {}).then(() => (hasEnded = true));
    // Nothing here waits for real time, so by the next turn of the event loop the work has gone as far as it can.
    await setImmediate();
    if (!goOn) {
      if (hasEnded) await ending;
      throw new Error(`no call matched ${pattern}`);
    }
    return () => {
      goOn();
      return ending;
    };
  }

  #trapped(service) {
    const through = (method: string, input) => {
      const call = () => service[method](...input);
      const index = this.#traps.findIndex(({ pattern }) => pattern.test(describe(method, input)));
      return index < 0 ? call() : this.#traps.splice(index, 1)[0].spring(call);
    };
    return new Proxy(service, {
      get:
        (_, method: string) =>
        async (...input) =>
          through(method, input),
    });
  }

  #ports() {
    const table = this.#trapped(this.table);
    const timer = (body: string, at: number) =>
      void this.#events.push({ at, body, run: () => handleTimer(this.#ports(), body) });
    const sockets = this.#trapped({
      post: (connection, text) => this.#clients.get(connection).hear(text),
      isOpen: (connection) => this.#clients.get(connection).isOpen,
      close: (connection) => this.#clients.get(connection).vanish(),
    });
    const ignore = () => {};
    return {
      settings: this.#settings,
      table,
      clock: this.#clock,
      queues: this.#trapped(this.queues),
      scheduler: this.#trapped({
        delay: (body, seconds) => timer(body, this.now + seconds * 1000),
        schedule: (_name, body, at) => timer(body, at),
      }),
      sockets: { apex: sockets, wos: sockets },
      launcher: this.#trapped({
        launch: (_function, event) => void this.launches.push(event),
        fanOut: (job) =>
          void this.#events.push({ at: this.now, body: "{}", run: () => handleFanOut(this.#ports(), job) }),
      }),
      serials: new Serials(table, this.#clock),
      meshQueue: {},
      files: {},
      log: { debug: ignore, info: ignore, warn: ignore, error: (...line) => this.errors.push(line) },
      metrics: { count: ignore, timerLateness: ignore },
      memory: newMemory(),
      randomId: () => digest(String(this.#ids++)).slice(0, 16),
    };
  }
}

/** One socket, from the client's side. It answers nothing by itself. */
export class Client {
  readonly address: string;
  isOpen = true;
  /** The parts that have been posted to it. */
  readonly parts: { kind: string; id?: string; payload: string }[] = [];
  readonly #handle: (event: object) => Promise<void>;
  #sent = 0;

  constructor(address: string, handle: (event: object) => Promise<void>) {
    this.address = address;
    this.#handle = handle;
  }

  hear(text: string): "sent" | "gone" {
    if (this.isOpen) this.parts.push(...parseMessage(text).parts);
    return this.isOpen ? "sent" : "gone";
  }

  /** The deliveries whose payload matches. */
  heard(pattern: RegExp) {
    return this.parts.filter(({ kind, payload }) => kind === "MSG" && pattern.test(payload));
  }

  /** Throws if the relay refuses it. */
  async send(xml: string, id = `m${++this.#sent}`): Promise<void> {
    await this.#handle({ type: "message", text: `MSG ${id}\n${xml}` });
    const refusal = this.parts.find((part) => part.kind === "ERR" && part.id === id);
    if (refusal) throw new Error(refusal.payload);
  }

  attach(options = ""): Promise<void> {
    return this.send(`<attach endpoint='${this.address}' transID='1'>${options}</attach>`);
  }

  data(recipient: string, content: string, options = "", id?: string): Promise<void> {
    const parties = `<originator identity='${this.address}'/><recipient identity='${recipient}'/>`;
    return this.send(
      `<data content='#C'>${parties}${options}<data-content Name='C'>${content}</data-content></data>`,
      id,
    );
  }

  /** Sends an element to the service of that name. */
  ask(service: string, element: string): Promise<void> {
    return this.data(`apex=${service}@example.com`, element);
  }

  /** Acknowledges a delivery, or with a code refuses it. */
  answer({ id }, code?: number): Promise<void> {
    const text = code ? `ERR ${id}\n<error code='${code}'>no</error>` : `RPY ${id}\n<ok/>`;
    return this.#handle({ type: "message", text });
  }

  /** The socket ends, and no `$disconnect` comes. */
  vanish(): void {
    this.isOpen = false;
  }

  close(): Promise<void> {
    this.vanish();
    return this.#handle({ type: "disconnect", code: 1000 });
  }
}
