/** What the applications of a presence run share: attaching, and asking the service. */

import { isNotice } from "../../client/apex/deliveries.ts";
import { inlineRoot } from "../../shared/apex/codec/content.ts";
import { parseMessage } from "../../shared/apex/codec/frames.ts";
import { formatOperation, OK, parseAnswer, parseOperation } from "../../shared/apex/codec/operations.ts";
import { internalOption, sharedOption } from "../../shared/apex/codec/options.ts";
import { ONLINE } from "../../shared/apex/codec/presence.ts";
import type { Part } from "../../shared/apex/codec/types.ts";
import { element, type XmlElement } from "../../shared/apex/codec/xml.ts";
import { servicePayload } from "../../shared/apex/relay/service-data.ts";
import { SECOND } from "../../shared/core/limits.ts";
import { baseOf, domainOf } from "../../shared/core/values/address.ts";
import type { Deployment } from "../world/deployment.ts";
import type { Socket } from "../world/socket.ts";
import type { World } from "../world/world.ts";
import { Actor } from "./actor.ts";
import type { Attachment, Entry, PresenceLedger } from "./presence-ledger.ts";

export interface Place {
  readonly deployment: Deployment;
  readonly endpoint: string;
  readonly evicts?: boolean;
  readonly shares?: boolean;
}

const ANSWER_WITHIN_MS = 30 * SECOND;

export function entryIn({ children: [presence] }: XmlElement): Entry | undefined {
  const [own, published] = presence?.children ?? [];
  if (!presence || !own) return undefined;
  return {
    publisher: presence.attributes.publisher ?? "",
    online: own.attributes.tupleInfo === ONLINE,
    lastUpdate: Date.parse(presence.attributes.lastUpdate ?? ""),
    published: published?.attributes.destination,
  };
}

export abstract class PresenceClient extends Actor {
  readonly place: Place;
  protected readonly ledger: PresenceLedger;
  protected attachment: Attachment | undefined;
  readonly #instance: string;
  readonly #batch: boolean;
  readonly #asked = new Map<number, (answer?: XmlElement) => void>();
  #serial = 0;

  constructor(world: World, ledger: PresenceLedger, place: Place) {
    super(world);
    this.ledger = ledger;
    this.place = place;
    this.#instance = world.random.id();
    this.#batch = world.random.chance(0.5);
  }

  get isAttached(): boolean {
    const { socket, okAt, endedAt } = this.attachment ?? {};
    return Boolean(socket?.isAlive) && okAt !== undefined && endedAt === undefined;
  }

  /** Gives nothing if the poll or its answer was lost. */
  async poll(publisher: string): Promise<Entry | undefined> {
    const [transID, askedAt] = [this.newTransID(), this.world.time.now];
    const xml = element("subscribe", { publisher, transID, duration: 0, independent: true });
    const answer = await this.ask(publisher, transID, xml);
    const entry = answer && entryIn(answer);
    if (entry) this.ledger.polled(entry, askedAt);
    return entry;
  }

  /** Gets all that the service sends. */
  protected hear(_root: XmlElement): void {}

  protected newTransID(): number {
    return this.world.random.between(1, 2 ** 31 - 1);
  }

  protected connect(): Socket {
    const { deployment, endpoint } = this.place;
    const options = { batch: this.#batch, instance: this.#instance };
    const socket = deployment.connect("apex", { kind: "endpoint", name: baseOf(endpoint) }, options);
    socket.onMessage = (text) => {
      for (const part of parseMessage(text).parts) this.#receive(socket, part);
    };
    return socket;
  }

  /** A socket is kept after a refusal, and given up where the outcome is not known. */
  protected async attach(socket: Socket): Promise<void> {
    const { endpoint, evicts = false, shares } = this.place;
    const options = [
      ...(evicts ? [internalOption("attachOverride")] : []),
      ...(shares ? [sharedOption(0)] : []),
    ];
    const attachment = this.ledger.attaching(socket, endpoint, evicts);
    this.attachment = attachment;
    const code = await this.request(
      socket,
      formatOperation({ type: "attach", endpoint, transID: 1, options }),
    );
    if (code === 250) attachment.okAt = this.world.time.now;
    else if (code === 554) attachment.endedAt = this.world.time.now;
    else socket.close(4000);
  }

  protected request(socket: Socket, payload: string): Promise<number | undefined> {
    const id = `m${++this.#serial}`;
    socket.send(`MSG ${id}\n${payload}`);
    return this.answerTo<number>(socket, id);
  }

  /** Gives the service's next element under `transID`, or nothing if none comes in time. */
  protected ask(publisher: string, transID: number, xml: string): Promise<XmlElement | undefined> {
    const { socket } = this;
    if (!socket) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      this.#asked.set(transID, resolve);
      this.world.time.after(ANSWER_WITHIN_MS, () => resolve(undefined));
      const service = `apex=presence@${domainOf(publisher)}`;
      this.request(socket, servicePayload(this.place.endpoint, service, xml)).then((code) => {
        if (code !== 250) resolve(undefined);
      });
    });
  }

  #receive(socket: Socket, { kind, id = "", payload }: Part): void {
    if (kind !== "MSG") return void this.answered(id, parseAnswer(kind, payload).code);
    if (!isNotice(id)) socket.send(`RPY ${id}\n${OK}`);
    const operation = parseOperation(payload);
    if (operation.type === "terminate" && this.attachment) {
      this.attachment.endedAt = this.world.time.now;
      this.world.count("presenceEvicted");
    }
    const root = operation.type === "data" && inlineRoot(operation);
    if (!root) return;
    const entry = entryIn(root);
    if (entry) this.ledger.shown(entry);
    this.hear(root);
    this.#asked.get(Number(root.attributes.transID))?.(root);
  }
}
