/** The services, in the order in which they erase a user: its ways in come first. */

import type { Context } from "../../core/runtime/context.ts";
import { serving } from "../api/datagrams.ts";
import type { ApiService } from "../api/operation.ts";
import type { ApexContext } from "../relay/service.ts";
import { accessService } from "./access/service.ts";
import { mailboxesService } from "./mailboxes/service.ts";
import { messagesService } from "./messages/service.ts";
import { presenceService } from "./presence/service.ts";
import { pubsubService } from "./pubsub/service.ts";
import { usersService } from "./users/service.ts";

export const SERVICES: readonly ApiService[] = [
  usersService,
  messagesService,
  presenceService,
  mailboxesService,
  accessService,
  pubsubService,
].map((service) =>
  service.operations.some(({ socket }) => socket) ? { ...service, serve: serving(service) } : service,
);

export function apexContext(context: Context): ApexContext {
  return { ...context, services: SERVICES };
}
