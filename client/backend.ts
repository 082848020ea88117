/** `apex-wos/backend`: for the user's own servers and Lambda functions. Node only. */

export { ApexError, type ApexReason } from "../shared/apex/codec/error.ts";
export type { AwayEvent, MessageEvent } from "../shared/apex/codec/functions.ts";
export type { Content } from "./apex/content.ts";
export type { Message } from "./apex/message.ts";
export {
  type Backend,
  type BackendOptions,
  type BackendSendOptions,
  backend,
  type IssuedToken,
  type OnlineState,
  type Outcome,
  type TokenHolder,
} from "./backend/client.ts";
export { withEndpoint } from "./backend/endpoint.ts";
export { backendToken } from "./backend/grants.ts";
export { type HandlerContext, type HandlerOptions, messageHandler } from "./backend/handler.ts";
export { HttpApiError } from "./backend/requests.ts";
export type {
  BackendPublishOptions,
  BackendTopic,
  BackendTopicOptions,
} from "./backend/topic.ts";
export type { StoredMessage } from "./topics/message.ts";
