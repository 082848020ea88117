/** One deployment: the real handlers, on simulated services behind the interfaces of shared/core/ports.ts. */

import { handleApexEvent } from "../../shared/apex/socket/session.ts";
import type { RemainderEvent } from "../../shared/core/connection/session.ts";
import type { Principal } from "../../shared/core/identity/tokens.ts";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { type Dial, LinkDown } from "../../shared/core/mesh/link.ts";
import type { Api, Ports, Scheduler, Sockets } from "../../shared/core/ports.ts";
import { encodeTimer, type Timer } from "../../shared/core/runtime/deadlines.ts";
import { newMemory } from "../../shared/core/runtime/memory.ts";
import { Serials } from "../../shared/core/runtime/serials.ts";
import { DEFAULT_SETTINGS, type Settings } from "../../shared/core/settings.ts";
import { type FanOutJob, handleFanOut } from "../../shared/fan-out.ts";
import { handleMeshMessage } from "../../shared/mesh.ts";
import { handleTimer } from "../../shared/timers.ts";
import { handleWosEvent } from "../../shared/wos/socket/session.ts";
import { Invocation } from "./invocation.ts";
import { MemoryQueues } from "./queues.ts";
import { MemorySecrets } from "./secrets.ts";
import { Socket } from "./socket.ts";
import { MemoryTable } from "./table.ts";
import type { World } from "./world.ts";

type Handler = (ports: Ports, invocation: Invocation) => Promise<void>;

/** After a failed handler, until its SQS message comes again. */
const REDELIVERY_MS = MINUTE;

const SESSION_HANDLERS = { apex: handleApexEvent, wos: handleWosEvent };

function unused(): never {
  throw new Error("no scenario uses this service");
}

export class Deployment {
  readonly domain: string;
  readonly settings: Settings;
  /** The core's types are read-only, so its reads are spared the time of a copy. */
  readonly table = new MemoryTable((item) => item);
  readonly queues: MemoryQueues;
  readonly secrets = new MemorySecrets();
  /** The deployments that its routes' URLs lead to, by host. */
  readonly neighbours = new Map<string, Deployment>();
  /** Whether peers can reach it. */
  isReachable = true;
  /** Stands for the user's functions. */
  onLaunch: (event: never) => void = unused;
  /** Sees each timer as it is set. */
  onTimer: (body: string) => void = () => {};
  readonly #world: World;
  readonly #sockets = new Map<string, Socket>();
  readonly #memory = newMemory();
  readonly #schedules = new Set<string>();
  #invocations = 0;

  constructor(world: World, domain: string, settings: Partial<Settings> = {}) {
    const { time, random } = world;
    this.domain = domain;
    this.#world = world;
    this.settings = { ...DEFAULT_SETTINGS, ...settings, domain };
    this.queues = new MemoryQueues({ now: () => time.now, sleep: (ms) => time.sleep(ms) }, () =>
      world.strikes("emptyReceive") ? 0 : world.strikes("shortReceive") ? random.between(1, 3) : 10,
    );
  }

  connect(
    api: Api,
    principal: Omit<Principal, "tokenId">,
    options: { batch?: boolean; lean?: boolean; instance?: string } = {},
  ): Socket {
    const { batch = true, lean, instance: id } = options;
    const connection = `${principal.name}/${this.#sockets.size}=`;
    const instance = id === undefined ? undefined : { id, connectedAt: this.#world.time.now };
    const socket = new Socket(
      this.#world,
      { api, connection, principal: { ...principal, tokenId: "" }, batch, lean, instance },
      (event) => this.invoke(api, (ports) => SESSION_HANDLERS[api](ports, event)),
    );
    this.#sockets.set(connection, socket);
    return socket;
  }

  /** Puts an operator's order on the timer queue. */
  order<T extends Timer>(timer: T): void {
    this.#enqueue("deadline", 0, (ports) => handleTimer(ports, encodeTimer(timer)));
  }

  /** Cuts the links from peers, and refuses new ones. */
  goDown(): void {
    this.#world.count("peerDown");
    this.isReachable = false;
    for (const socket of this.#sockets.values())
      if (socket.session.principal.kind === "peer") socket.vanish();
  }

  invoke(kind: string, handler: Handler): Promise<boolean> {
    const world = this.#world;
    const name = `${this.domain}:${kind}#${++this.#invocations}`;
    const invocation = new Invocation(world, name);
    const { clock } = invocation;
    const table = invocation.reach(this.table);
    const sockets = invocation.reach(this.#gateway(invocation));
    const note = (message: string, fields?: object): void =>
      world.trace?.(`${name} logs ${message} ${JSON.stringify(fields)}`);
    const ports: Ports = {
      settings: this.settings,
      table,
      clock,
      queues: invocation.reach(this.queues),
      scheduler: invocation.reach(this.#scheduler),
      meshQueue: invocation.reach({
        send: async (body: string, seconds: number) =>
          this.#enqueue("forwarder", seconds * SECOND, (given, own) =>
            handleMeshMessage(given, { dial: this.#dialFrom(own), secrets: this.secrets }, body),
          ),
      }),
      sockets: { apex: sockets, wos: sockets },
      serials: new Serials(table, clock),
      files: { uploadUrl: unused, downloadUrl: unused, sizeOf: unused },
      launcher: invocation.reach({
        launch: async (_function: string, event: object) => this.onLaunch(event as never),
        fanOut: async (job: object) => {
          world.count("fanOut");
          this.#enqueue("fan-out", 0, (given) => handleFanOut(given, job as FanOutJob));
        },
        resume: async (event: RemainderEvent) => {
          const { api } = event.session;
          world.count("remainder");
          this.#enqueue(api, 0, (given) => SESSION_HANDLERS[api](given, event));
        },
      }),
      log: {
        debug: () => {},
        info: note,
        warn: note,
        error: (message, fields) => invocation.failed(fields?.error ?? message),
      },
      metrics: { count: () => {}, timerLateness: () => {} },
      memory: this.#memory,
      randomId: () => world.random.id(),
    };
    return invocation.run(() => handler(ports, invocation));
  }

  #gateway(invocation: Invocation): Sockets {
    return {
      post: async (connection, text) => {
        const socket = this.#sockets.get(connection);
        if (!socket?.isOpen) return "gone";
        if (socket.isBusy()) return "busy";
        socket.deliver(text, invocation.calledAt);
        return "sent";
      },
      isOpen: async (connection) => this.#sockets.get(connection)?.isOpen ?? false,
      close: async (connection) => this.#sockets.get(connection)?.close(1006),
    };
  }

  readonly #scheduler: Scheduler = {
    delay: async (body, seconds) => {
      if (!Number.isInteger(seconds) || seconds < 0 || seconds > 900)
        throw new Error(`SQS cannot delay for ${seconds} s`);
      this.onTimer(body);
      this.#enqueue("deadline", seconds * SECOND, (ports) => handleTimer(ports, body));
    },
    schedule: async (name, body, at) => {
      const { time, random } = this.#world;
      if (at <= time.now) throw new Error("the schedule is in the past");
      if (this.#schedules.has(name)) return;
      this.#schedules.add(name);
      this.onTimer(body);
      time.after(at - time.now + random.between(0, 59 * SECOND), () => {
        this.#schedules.delete(name);
        this.#enqueue("deadline", 0, (ports) => handleTimer(ports, body));
      });
    },
  };

  /** A standard queue with a Lambda behind it: at least once, and sometimes late. */
  #enqueue(kind: string, delay: number, handler: Handler): void {
    const world = this.#world;
    const lateness = world.strikes("lateEvent")
      ? world.random.between(500, 40 * SECOND)
      : world.random.between(5, 100);
    world.time.after(delay + lateness, async () => {
      if (world.strikes("duplicateEvent")) this.#enqueue(kind, world.random.pick([0, 2 * SECOND]), handler);
      if (!(await this.invoke(kind, handler))) this.#enqueue(kind, REDELIVERY_MS, handler);
    });
  }

  #dialFrom({ clock }: Invocation): Dial {
    return async (url, _token, ms) => {
      const { hostname, pathname } = new URL(url);
      const peer = this.neighbours.get(hostname);
      await clock.sleep(peer?.isReachable ? 20 : this.#world.random.pick([20, ms]));
      if (!peer?.isReachable) throw new LinkDown("unreachable");

      const socket = peer.connect(pathname.slice(1) as Api, { kind: "peer", name: this.domain });
      const arrived: string[] = [];
      let wake = (): void => {};
      socket.onMessage = (text) => {
        arrived.push(text);
        wake();
      };
      socket.onClose = () => wake();
      return {
        send: (text) => socket.send(text),
        close: async () => socket.close(1000),
        async next(within) {
          if (arrived.length === 0 && socket.isAlive) {
            await Promise.race([clock.sleep(within), new Promise<void>((resolve) => (wake = resolve))]);
          }
          // Through the invocation's clock, so that a dead forwarder stays dead.
          await clock.sleep(0);
          const text = arrived.shift();
          if (text === undefined) throw new LinkDown("no answer");
          return text;
        },
      };
    };
  }
}
