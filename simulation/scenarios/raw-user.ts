/** A user without the SDK, who can send anything by either door. He repeats nothing, and acknowledges nothing unasked. */

import { parseMessage } from "../../shared/apex/codec/frames.ts";
import { type Attributes, element } from "../../shared/apex/codec/xml.ts";
import { handleHttp } from "../../shared/apex/http/api.ts";
import { servicePayload } from "../../shared/apex/relay/service-data.ts";
import { SECOND } from "../../shared/core/limits.ts";
import type { Deployment } from "../world/deployment.ts";
import type { Socket } from "../world/socket.ts";
import type { World } from "../world/world.ts";

/** A reply code, with 250 for every success. There is none if no answer came. */
export type Code = number | undefined;

const PATIENCE_MS = 35 * SECOND;

function codeIn(payload: string): number {
  return Number(/<(?:error|reply) [^>]*code='(\d+)'/.exec(payload)?.[1] ?? 250);
}

export class RawUser {
  readonly address: string;
  /** Sees each MSG that the relay sends him. */
  onDelivery: (id: string, payload: string) => void = () => {};
  readonly #world: World;
  readonly #home: Deployment;
  readonly #principal: { kind: "endpoint"; name: string; rate?: number };
  /** Each looks at what arrives, and says whether that was what it waited for. */
  readonly #waiting = new Set<(header: string, payload: string) => boolean>();
  #socket: Socket | undefined;
  #lastNumber = 1;

  /** `rate` is his token's own, in calls a second. */
  constructor(world: World, home: Deployment, name: string, rate?: number) {
    this.address = `${name}@${home.domain}`;
    this.#world = world;
    this.#home = home;
    this.#principal = { kind: "endpoint", name: this.address, rate };
  }

  /** A transID that he has not used. */
  nextNumber(): number {
    return ++this.#lastNumber;
  }

  attach(endpoint = this.address): Promise<Code> {
    return this.request(element("attach", { endpoint, transID: this.nextNumber() }));
  }

  leave(): void {
    this.#socket?.close(1000);
  }

  request(payload: string): Promise<Code> {
    const id = this.nextNumber();
    this.#send(`MSG ${id}\n${payload}`);
    return this.#await((header) => header === `RPY ${id}` || header === `ERR ${id}`);
  }

  /** Sends an operation to a service of his domain, and gives the relay's refusal or else the service's answer. */
  ask(service: string, name: string, attributes: Attributes, inner = "", from = this.address): Promise<Code> {
    const transID = this.nextNumber();
    const xml = element(name, { ...attributes, transID }, inner);
    this.#send(`MSG ${transID}\n${servicePayload(from, `apex=${service}@${this.#home.domain}`, xml)}`);
    return this.#await(
      (header, payload) =>
        header === `ERR ${transID}` ||
        (header.startsWith("MSG") && payload.includes(` transID='${transID}'`)),
    );
  }

  /** The relay says nothing to an acknowledgement, unless it refuses it. */
  acknowledge(id: string): Promise<Code> {
    this.#send(`RPY ${id}\n<ok/>`);
    return this.#await(
      (_header, payload) => payload.startsWith("<error") && payload.includes(id.slice(0, 20)),
    );
  }

  async http(method: string, path: string, body?: object): Promise<Code> {
    const headers = { authorization: "Bearer token" };
    const request = { method, path, query: new URLSearchParams(), headers, body: JSON.stringify(body) ?? "" };
    let code: Code;
    await this.#home.invoke("http", async (ports) => {
      const response = await handleHttp(ports, async () => ({ ...this.#principal, tokenId: "" }), request);
      code = response.status < 300 ? 250 : (response.body as { code: number }).code;
    });
    return code;
  }

  #send(text: string): void {
    if (!this.#socket?.isAlive) {
      // On a lean socket he can send without being attached, also in the name of his subaddresses.
      this.#socket = this.#home.connect("apex", this.#principal, { lean: true, instance: "only" });
      this.#socket.onMessage = (message) => {
        for (const { kind, id = "", payload } of parseMessage(message).parts) {
          if (kind === "MSG" && id !== "") this.onDelivery(id, payload);
          for (const look of this.#waiting) if (look(`${kind} ${id}`, payload)) break;
        }
      };
    }
    this.#socket.send(text);
  }

  #await(isAnswer: (header: string, payload: string) => boolean): Promise<Code> {
    return new Promise((resolve) => {
      const end = (code?: number): true => {
        this.#waiting.delete(look);
        cancel();
        resolve(code);
        return true;
      };
      const look = (header: string, payload: string): boolean =>
        isAnswer(header, payload) && end(codeIn(payload));
      const cancel = this.#world.time.after(PATIENCE_MS, () => end());
      this.#waiting.add(look);
    });
  }
}
