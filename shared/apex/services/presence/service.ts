/** The service at `apex=presence` (RFC 3343 section 4). */

import type { Context } from "../../../core/runtime/context.ts";
import { readTransID } from "../../codec/access.ts";
import { ApexError } from "../../codec/error.ts";
import { readPresenceOperation } from "../../codec/presence.ts";
import type { XmlElement } from "../../codec/xml.ts";
import type { Copy } from "../../relay/copy.ts";
import { answerTo, operationIn, refusingReply } from "../exchange.ts";
import type { Service, Visit } from "../service.ts";
import { subscribe, terminate, watch } from "./follow.ts";
import { PRESENCE } from "./notices.ts";
import { publish } from "./publish.ts";

export const presenceService: Service = { ...PRESENCE, serve };

/** Throws if the request has not even a transID to answer under. */
async function serve(context: Context, request: Copy, visit: Visit): Promise<Copy[]> {
  const root = operationIn(request, PRESENCE.name, "a subscribe, watch, publish or terminate");
  const transID = readTransID(root);
  const answers = await perform(context, visit, request.originator, root).catch((error) => {
    if (!(error instanceof ApexError)) throw error;
    return [refusingReply(transID, error)];
  });
  return answers.flatMap((xml) => answerTo(context, visit, request, xml));
}

async function perform(
  context: Context,
  visit: Visit,
  originator: string,
  root: XmlElement,
): Promise<string[]> {
  const operation = readPresenceOperation(root);
  if (context.clock.now() >= context.workUntil)
    throw new ApexError(450, "the operations ahead of this one have taken too long; send it again");
  switch (operation.type) {
    case "subscribe":
      return subscribe(context, visit, originator, operation);
    case "watch":
      return watch(context, visit, originator, operation);
    case "publish":
      return publish(context, visit, originator, operation);
    case "terminate":
      return terminate(context, visit, originator, operation.transID);
  }
}
