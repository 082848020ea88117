/** Who has attached as which endpoint, and the guarantee that an endpoint has one holder. */

import type { Socket } from "../world/socket.ts";
import { MAX_SLOW_MS, type World } from "../world/world.ts";

interface Attachment {
  readonly socket: Socket;
  readonly endpoint: string;
  readonly sentAt: number;
  readonly evicts: boolean;
  okAt?: number;
  refusedAt?: number;
}

export class Attachments {
  readonly #world: World;
  readonly #attachments: Attachment[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  attaching(socket: Socket, endpoint: string, evicts: boolean): (code: number | undefined) => void {
    const { time } = this.#world;
    const mine: Attachment = { socket, endpoint, evicts, sentAt: time.now };
    this.#attachments.push(mine);
    return (code) => {
      if (code === 554) mine.refusedAt = time.now;
      if (code !== 250) return;
      mine.okAt = time.now;
      const holder = this.#attachments.find(
        (other) =>
          other.endpoint === endpoint &&
          other.socket.isOpen &&
          other.socket.session.instance?.id !== socket.session.instance?.id &&
          (other.okAt ?? Infinity) < mine.sentAt &&
          !this.#mayBeDisplaced(other, mine),
      );
      this.#world.check(evicts || !holder, 4, `${endpoint} was given to a second application`);
    };
  }

  /** The relay has said that this socket is not attached. */
  disowned(socket: Socket): void {
    const mine = this.#attachments.find((each) => each.socket === socket);
    this.#world.check(
      !mine || this.#mayBeDisplaced(mine),
      4,
      `${socket.session.connection} lost its endpoint to nobody`,
    );
  }

  /** Whether another application had taken the endpoint from this socket before `time`. */
  wasReplaced(socket: Socket, endpoint: string, time: number): boolean {
    const since = this.#attachments.find((mine) => mine.socket === socket)?.okAt ?? Infinity;
    return this.#attachments.some(
      (other) => other.endpoint === endpoint && (other.okAt ?? Infinity) < time && since < other.sentAt,
    );
  }

  /** Whether some other attach could have taken the endpoint from this one. */
  #mayBeDisplaced(holder: Attachment, except?: Attachment): boolean {
    return this.#attachments.some((other) => {
      if (other === holder || other === except || other.endpoint !== holder.endpoint || other.refusedAt)
        return false;
      const isHeir =
        other.socket.session.instance?.id === holder.socket.session.instance?.id &&
        other.sentAt > holder.sentAt;
      // One that was never answered may still be running.
      const over = other.okAt ?? other.sentAt + MAX_SLOW_MS + 30_000;
      return (other.evicts || isHeir) && over >= holder.sentAt;
    });
  }
}
