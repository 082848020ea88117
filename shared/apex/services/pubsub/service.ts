/** The service at `apex=pubsub`, after draft-schwartz-apex-pubsub-02. Its subaddresses are the topics. */

import type { Context } from "../../../core/runtime/context.ts";
import { POSITIVE, readInteger } from "../../codec/attributes.ts";
import { ApexError } from "../../codec/error.ts";
import type { Copy } from "../../relay/copy.ts";
import type { Placement } from "../../relay/placement.ts";
import { answerTo, operationIn, refusingReply } from "../exchange.ts";
import { DELIVERED } from "../report/reports.ts";
import type { Intake, Service, Visit } from "../service.ts";
import { distribute } from "./distribute.ts";
import { DISTRIBUTOR } from "./notices.ts";
import { OPERATION_NAMES, perform } from "./operations.ts";
import { expectPublication } from "./publish.ts";
import { readStanding, serviceDefaults, topicDefaults } from "./rights.ts";
import { nameIn, PUBSUB, readTopic } from "./topic.ts";
import { expectReview, review } from "./unsubscribe.ts";

export const pubsubService: Service = {
  name: PUBSUB.name,
  serve,

  async defaultsFor(context, owner, actor) {
    const name = nameIn(owner);
    if (name === undefined) return serviceDefaults(context.settings);
    return topicDefaults(context.settings, await readStanding(context, name, actor), actor);
  },

  async changeEntries(context, owner, { route }, change) {
    const name = nameIn(owner);
    const topic = name === undefined ? undefined : await readTopic(context.table, name);
    if (topic) await expectReview(context, topic);
    const result = await change();
    if (topic) await review(context, route, topic);
    return result;
  },

  expect(context, originator, recipient) {
    const name = nameIn(recipient) ?? "";
    return name === DISTRIBUTOR ? distributor(context) : expectPublication(context, originator, name);
  },
};

/** Throws if the request has not even a transID to answer under. */
async function serve(context: Context, request: Copy, visit: Visit): Promise<Copy[]> {
  const root = operationIn(request, PUBSUB.name, `one of ${OPERATION_NAMES}`);
  const isBare = root.name === "listtopics" && !("transID" in root.attributes);
  const transID = isBare ? undefined : readInteger(root, "transID", POSITIVE);
  const answer = await perform({ context, visit, originator: request.originator, root, transID }).catch(
    (error) => {
      if (!(error instanceof ApexError)) throw error;
      return refusingReply(transID, error);
    },
  );
  return answerTo(context, visit, request, answer);
}

function distributor(context: Context): Intake {
  return async (copies, { route }) => {
    const placements: Placement[] = [];
    for (const copy of copies) {
      try {
        await distribute(context, route, copy);
        placements.push({ is: "ended", status: DELIVERED });
      } catch (error) {
        if (!(error instanceof ApexError)) throw error;
        placements.push({ is: "refused", status: { code: error.code, text: error.message } });
      }
    }
    return placements;
  };
}
