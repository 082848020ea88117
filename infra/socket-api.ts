/** The API Gateway resources of one WebSocket API. */

import { AccessLogFormat } from "aws-cdk-lib/aws-apigateway";
import {
  type IAccessLogSettings,
  LogGroupLogDestination,
  type ThrottleSettings,
  WebSocketApi,
  WebSocketStage,
} from "aws-cdk-lib/aws-apigatewayv2";
import { WebSocketLambdaAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import { WebSocketLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import { LogGroup } from "aws-cdk-lib/aws-logs";
import { Construct } from "constructs";
import type { Api } from "../shared/core/ports.ts";
import { acknowledge } from "./acknowledge.ts";
import type { BundledFunction, LogOptions } from "./bundled-function.ts";

export interface SocketApiProps {
  readonly api: Api;
  readonly authorizer: IFunction;
  readonly session: IFunction;
  readonly throttle: ThrottleSettings;
  /** Without it, there are no access logs. */
  readonly accessLogs?: LogOptions;
  /** Templates, for an emulator. */
  readonly socketUrl?: string;
  readonly managementEndpoint?: string;
}

/** Nothing here can hold a token or content: no header, query string, body or error text. */
const ACCESS_LOG_FIELDS = {
  time: "$context.requestTimeEpoch",
  requestId: "$context.requestId",
  connection: "$context.connectionId",
  event: "$context.eventType",
  status: "$context.status",
  sourceIp: "$context.identity.sourceIp",
  tokenId: "$context.authorizer.tokenId",
};

/** A WebSocket API that admits by an authorizer and gives every event to one session function. */
export class SocketApi extends Construct {
  readonly stage: WebSocketStage;
  readonly url: string;
  readonly managementEndpoint: string;
  private readonly environment: Record<string, string>;

  constructor(scope: Construct, id: string, props: SocketApiProps) {
    super(scope, id);
    const api = new WebSocketApi(this, "Api", { apiName: `apex-wos ${props.api}` });
    // An integration grants the right to invoke only to its first route, so each route has its own.
    const integration = (): WebSocketLambdaIntegration =>
      new WebSocketLambdaIntegration("Session", props.session);

    api.addRoute("$connect", {
      integration: integration(),
      // The gateway refuses a handshake that lacks any source listed here. A token may come in a header or in the
      // query, so none is listed.
      authorizer: new WebSocketLambdaAuthorizer("Authorizer", props.authorizer, { identitySource: [] }),
    });
    for (const key of ["$disconnect", "$default"]) {
      const route = api.addRoute(key, { integration: integration() });
      acknowledge(route, "APIG4", "A WebSocket API can have an authorizer on $connect only.");
    }

    this.stage = new WebSocketStage(this, "Stage", {
      webSocketApi: api,
      stageName: props.api,
      autoDeploy: true,
      throttle: props.throttle,
      accessLogSettings: props.accessLogs && accessLogSettings(this, props.accessLogs, ACCESS_LOG_FIELDS),
    });
    if (!props.accessLogs) {
      acknowledge(this.stage, "APIG1", "Access logs need an account-wide role, so `accessLogs` opts in.");
    }
    const filled = (template?: string): string | undefined =>
      template?.replaceAll("{stage}", props.api).replaceAll("{apiId}", () => api.apiId);
    this.url = filled(props.socketUrl) ?? this.stage.url;
    this.managementEndpoint = filled(props.managementEndpoint) ?? this.stage.callbackUrl;
    this.environment = { [`${props.api.toUpperCase()}_ENDPOINT`]: this.managementEndpoint };
  }

  /** Lets a function post to, look at and close this API's connections. */
  grantUse(user: BundledFunction): void {
    this.stage.grantManagementApiAccess(user);
    user.addEnvironment(this.environment);
  }
}

export function accessLogSettings(scope: Construct, options: LogOptions, fields: object): IAccessLogSettings {
  return {
    destination: new LogGroupLogDestination(new LogGroup(scope, "AccessLogs", options)),
    format: AccessLogFormat.custom(JSON.stringify(fields)),
  };
}
