/** The types of what users give the construct and its methods. */

import type { Duration } from "aws-cdk-lib";
import type { IDomainName } from "aws-cdk-lib/aws-apigatewayv2";
import type { ICertificate } from "aws-cdk-lib/aws-certificatemanager";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import type { IHostedZone } from "aws-cdk-lib/aws-route53";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { QueueType } from "../shared/wos/codec/types.ts";
import type { SettingProps } from "./settings.ts";

/** Of the default servers that match a queue, one with a version wins, then a node, then a queue type. */
export interface DefaultServerProps {
  /** It is invoked asynchronously with a `LaunchEvent`, and needs no permissions to serve the queue. */
  readonly handler: IFunction;

  /** @default - connectionless and connection-request queues */
  readonly queueType?: QueueType;

  /** @default - any version */
  readonly version?: string;

  /** @default - any node of this deployment */
  readonly node?: string;
}

/** An OpenID Connect provider whose JWTs are accepted beside the deployment's own tokens. */
export interface OidcProps {
  /** Exactly as in the tokens' `iss`. Auth0's ends in a slash, and Cognito's does not. */
  readonly issuer: string;

  /** A token must have one of these in `aud`, or as a Cognito access token in `client_id`. */
  readonly audience: string | readonly string[];

  /**
   * The claim that names the APEX endpoint. `fred` becomes `fred@` the domain. Users must not be able to edit it.
   * @default - no JWT is accepted for APEX
   */
  readonly endpointClaim?: string;

  /**
   * The claim that names the WOS node. `alpha` becomes `alpha.` the domain.
   * @default - no JWT is accepted for WOS
   */
  readonly nodeClaim?: string;

  /** @default - the `jwks_uri` of the issuer's discovery document */
  readonly jwksUrl?: string;
}

/** A host name of your own, so that clients' URLs are `wss://NAME/apex` and `wss://NAME/wos` whatever the stack. */
export interface CustomDomainProps {
  /** A host name such as `ws.example.com`, or an API Gateway domain that another stack keeps. */
  readonly name: string | IDomainName;

  /** For a host name: a certificate for it, in the stack's Region. */
  readonly certificate?: ICertificate;

  /** @default - no DNS record is made. Point the name at `customDomainTarget` yourself */
  readonly hostedZone?: IHostedZone;
}

export interface GrantEndpointOptions {
  /**
   * The calls a second that the endpoint may cause, in all invocations together.
   * @default - ten times `identityRate`
   */
  readonly rate?: number;
}

export interface GrantAdminOptions {
  /**
   * The calls a second that admin tokens may cause, all together.
   * @default - ten times `identityRate`
   */
  readonly rate?: number;
}

export interface OnAwayOptions {
  /**
   * How long held data waits, with nobody attached, before the function is told. At most a day.
   * @default Duration.seconds(10)
   */
  readonly grace?: Duration;
}

/** The props that are plain values come from the tables of settings. */
export interface ApexWosProps extends SettingProps {
  /** The APEX domain to serve, such as `example.com`. It is only a name: no DNS record is needed. */
  readonly domain: string;

  /**
   * Lets users sign in with an identity provider.
   * @default - only tokens issued by the deployment are accepted
   */
  readonly oidc?: OidcProps;

  /**
   * A host name of your own for both APIs.
   * @default - the URLs are API Gateway's, and change if the stack is replaced
   */
  readonly customDomain?: CustomDomainProps;

  /**
   * Functions to launch for WOS queues that have messages and no server. About ten fit.
   * @default - none, besides the built-in Search Engine
   */
  readonly defaultServers?: readonly DefaultServerProps[];

  /**
   * Is told when an alarm goes off. It needs `monitoring`.
   * @default - alarms notify nobody
   */
  readonly alarmTopic?: ITopic;
}

export interface TopicPattern {
  /** A topic's name, in which `*` stands for any characters. Of several that match, the most exact one wins. */
  readonly topics: string;
}
