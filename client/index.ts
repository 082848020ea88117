/** `apex-wos/client`: the SDK, for browsers and Node. */

export type { AccessEntry } from "../shared/apex/codec/access.ts";
export { ApexError, type ApexReason } from "../shared/apex/codec/error.ts";
export type { Option } from "../shared/apex/codec/types.ts";
export { type Reason, WosError } from "../shared/wos/codec/error.ts";
export type { LaunchEvent, Message as WosMessage, Triplet } from "../shared/wos/codec/types.ts";
export type { Access, AccessOptions, ChangeOptions } from "./apex/access.ts";
export { type ApexClient, type AttachOptions, connect } from "./apex/client.ts";
export type { Content } from "./apex/content.ts";
export type { SendOptions } from "./apex/datagram.ts";
export type { Endpoint, Tracking, TrackOptions } from "./apex/endpoint.ts";
export type { ApexEvents, Report } from "./apex/expectations.ts";
export type { Expiry, Feed, FeedOptions } from "./apex/feed.ts";
export type { Message } from "./apex/message.ts";
export type {
  Presence,
  PresenceState,
  Publication,
  SubscriberChange,
  Tuple,
} from "./apex/presence.ts";
export type { PresenceFeed } from "./apex/presence-feed.ts";
export type { Topic } from "./apex/topic.ts";
export { ConnectError, type ConnectOptions } from "./connecting.ts";
export { randomTransID } from "./ids.ts";
export type { ConnectionStatus, LineEvents } from "./line.ts";
export type { Transfer } from "./platform/types.ts";
export type { TopicMessage } from "./topics/message.ts";
export type { HistoryOptions, TopicOptions } from "./topics/topic.ts";
export type { PublishOptions } from "./topics/transport.ts";
export type { CommandHandler, ConnectionlessMessage } from "./wos/calling.ts";
export {
  type ConnectionRequest,
  connectWos,
  type FindOptions,
  type ListenOptions,
  type WosClient,
} from "./wos/client.ts";
export {
  type Command,
  type Fields,
  type ReceivedCommand,
  type TripletInput,
  toCommands,
  toTriplets,
} from "./wos/commands.ts";
export type { Connection, ConnectionMessage } from "./wos/connection.ts";
export type { Queue, WaitOptions } from "./wos/queue.ts";
export type { Payload, Sent } from "./wos/sending.ts";
