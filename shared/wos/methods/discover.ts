/** Locating the servers of a version (the paper's sections 2.2 and 3.4). */

import * as v from "valibot";
import { SECOND } from "../../core/limits.ts";
import { Hops, Host, Hosts, Id, Port, Seconds, Version } from "../codec/schemas.ts";
import { newMessageId, send } from "../network/send.ts";
import { mqidOf, queueOf } from "../queues/names.ts";
import { askAround, endSearch, isAnswered, type SearchCall } from "../search/engine.ts";
import { recall } from "../search/warehouse.ts";
import { callKey, openCall, orWithdraw } from "../socket/calls.ts";
import { DEFERRED, type Method, method } from "./method.ts";

export const DISCOVERY: Readonly<Record<string, Method>> = {
  WOSRP_Request: method(
    { host: Host, port: Port, version: Version, hops: v.nullish(Hops, 0) },
    async ({ context, node }, { host, version, hops }) => {
      const id = await newMessageId(context, node, await mqidOf(context, queueOf(node, "reply")));
      await send(context, { kind: "request", id, from: node, to: host, version, hops, asked: [node] });
      return { id };
    },
  ),

  WOSRP_Reply: method(
    { host: Host, port: Port, requestId: Id, version: Version, servers: Hosts },
    async ({ context, node }, { host, requestId, version, servers }) => {
      const id = await newMessageId(context, node);
      const goodFor = context.settings.warehouseTimeMs;
      await send(context, {
        kind: "reply",
        id,
        from: node,
        to: host,
        version,
        requestId,
        servers,
        asked: [],
        goodFor,
      });
      return { id };
    },
  ),

  WOS_FindServers: method(
    {
      version: Version,
      hops: v.nullish(Hops, 4),
      timeout: v.nullish(Seconds, 5),
      fresh: v.nullish(v.boolean()),
    },
    async ({ context, session, node, id: call }, { version, hops, timeout, fresh }) => {
      const due = context.clock.now() + Math.ceil(timeout * SECOND);
      const cached = fresh || hops === 0 ? [] : [...(await recall(context, node, version)).keys()];
      const id = await newMessageId(context, node);
      const request = {
        kind: "request",
        id,
        from: node,
        to: node,
        version,
        hops,
        asked: [],
      } satisfies Parameters<typeof askAround>[1];
      if (cached.length > 0) {
        const { servers } = await askAround(context, request, "quietly");
        return { servers: [...new Set([...servers, ...cached])].sort() };
      }

      // The search waits for this node too, until it has said which other nodes it passed the request to.
      const ref = { node, message: id };
      await openCall(
        context,
        { type: "search", ...ref, due },
        { connection: session.connection, call, asked: new Set([node]) },
      );
      await orWithdraw(context, ref, async () => {
        const { servers, asked } = await askAround(context, request);
        const search = await context.table.update<SearchCall>(
          callKey(ref),
          { include: { servers, asked, answered: [node] } },
          [["type", "=", "search"]],
        );
        if (search && isAnswered(search)) await endSearch(context, search);
      });
      return DEFERRED;
    },
  ),
};
