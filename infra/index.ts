// This comes first, so that a missing CDK is reported with its remedy and not as a failed import.
import "./demand-cdk.ts";

export type { AwayEvent, MessageEvent } from "../shared/apex/codec/functions.ts";
export type { LaunchEvent } from "../shared/wos/codec/types.ts";
export { ApexWos } from "./apex-wos.ts";
export type {
  ApexWosProps,
  CustomDomainProps,
  DefaultServerProps,
  GrantAdminOptions,
  GrantEndpointOptions,
  OidcProps,
  OnAwayOptions,
  TopicPattern,
} from "./props.ts";
export type { LogLevel } from "./setting-kinds.ts";
