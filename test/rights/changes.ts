/** Sees every call that the relay makes to AWS for a request, and so can tell that a refusal has changed nothing. */

import type { Call, Deployment } from "../../infra/local/index.ts";
import type { Caller } from "./callers.ts";
import { PEER } from "./peer.ts";

/** The functions behind the two doors. What timers do meanwhile is not the caller's work. */
const DOORS = /^(ApexSession|Http)/;
const READING = /^(Get|BatchGet|Query|Scan)/;

export class Changes {
  #calls: Call[] = [];

  /** For the stack's `onCall`. */
  readonly note = (call: Call): undefined => {
    if (DOORS.test(call.function) && !READING.test(call.action)) this.#calls.push(call);
  };

  forget(): void {
    this.#calls = [];
  }

  /** All that was written or sent since `forget`, but for the caller's own answer and his bill. */
  async beyondAnswering(caller: Caller, deployment: Deployment): Promise<string[]> {
    const isPeer = caller.identity.kind === "peer";
    // The answer to a peer's user waits in that peer's outbox, which is a mailbox whose id begins with an `o`.
    const outbox = /"mailbox#(o[\w-]+)"/.exec(this.#calls.map(({ body }) => body).join())?.[1];
    const own = (await deployment.connections()).filter(({ context }) =>
      Object.values(context).includes(isPeer ? PEER : caller.address),
    );
    const isAnswer = ({ action, resource, body }: Call): boolean =>
      action === "PostToConnection"
        ? own.some(({ id }) => decodeURIComponent(resource).endsWith(id))
        : isPeer && (/MeshQueue/.test(resource) || (outbox !== undefined && body.includes(outbox)));
    const isBill = ({ body }: Call): boolean => /"pk":\{"S":"budget#/.test(body);

    const changes: string[] = [];
    for (const call of this.#calls) {
      if (call.domain !== deployment.domain || isAnswer(call) || isBill(call)) continue;
      // A write whose condition has failed is no change.
      if ((await call.ended).status < 300) changes.push(`${call.action} ${call.body.slice(0, 200)}`);
    }
    return changes;
  }
}
