/** Creates a template's API Gateway resources in the stand-ins. */

import { type Authorizer, type GatewayRoute, SocketApi } from "../services/gateway-api.ts";
import { HttpApi } from "../services/http-api.ts";
import type { ResourceTypes, Site } from "./deploy.ts";

interface RouteProperties {
  ApiId: string;
  RouteKey: string;
  Target: string;
  AuthorizationType?: string;
  AuthorizerId?: string;
}

interface StageProperties {
  ApiId: string;
  StageName: string;
  DefaultRouteSettings?: { ThrottlingRateLimit?: number; ThrottlingBurstLimit?: number };
}

/** An account's default limits. */
const RATE = 10_000;
const BURST = 5000;

export const GATEWAY_TYPES: ResourceTypes = {
  async "AWS::ApiGatewayV2::Api"(
    properties: { ProtocolType: string; RouteSelectionExpression?: string },
    { cloud, plan, id, rewrites },
  ) {
    if (properties.ProtocolType === "HTTP") {
      const api = new HttpApi(cloud);
      const url = `http://${await api.open(plan.ports[id] ?? 0)}`;
      rewrites.push([new RegExp(`https://${api.domainName}`, "g"), url]);
      return { ref: api.id, value: api, attributes: { ApiId: api.id, ApiEndpoint: url } };
    }
    const selector = /^\$request\.body\.(\w+)$/.exec(properties.RouteSelectionExpression ?? "")?.[1];
    if (properties.ProtocolType !== "WEBSOCKET" || !selector) {
      throw new Error("only WebSocket APIs that select routes by $request.body.NAME are supported.");
    }
    const api = new SocketApi(cloud, selector);
    const address = await api.open(plan.ports[id] ?? 0);
    cloud.gateway.apis.set(api.id, api);
    rewrites.push(
      [new RegExp(`wss://${api.domainName}(/[\\w-]+)?`, "g"), `ws://${address}`],
      [new RegExp(`https://${api.domainName}`, "g"), `${cloud.endpoint}/execute-api/${api.id}`],
    );
    return { ref: api.id, value: api, attributes: { ApiId: api.id, ApiEndpoint: `wss://${api.domainName}` } };
  },

  "AWS::ApiGatewayV2::Stage"({ ApiId, StageName, DefaultRouteSettings = {} }: StageProperties, { made }) {
    const api = made<SocketApi>(ApiId);
    if (api.stage) throw new Error("an API can have only one stage here.");
    const { ThrottlingRateLimit = RATE, ThrottlingBurstLimit = BURST } = DefaultRouteSettings;
    api.stage = { name: StageName, rate: ThrottlingRateLimit, burst: ThrottlingBurstLimit };
    return { ref: StageName };
  },

  "AWS::ApiGatewayV2::Integration"(integration: { IntegrationType: string; IntegrationUri: string }, site) {
    if (integration.IntegrationType !== "AWS_PROXY")
      throw new Error("only Lambda proxy integrations are supported.");
    return { value: useFunction(integration.IntegrationUri, site) };
  },

  "AWS::ApiGatewayV2::Authorizer"(authorizer: { AuthorizerUri: string; IdentitySource?: string[] }, site) {
    const functionArn = useFunction(authorizer.AuthorizerUri, site);
    return {
      value: {
        id: site.id,
        functionArn,
        identitySources: authorizer.IdentitySource ?? [],
      } satisfies Authorizer,
    };
  },

  "AWS::ApiGatewayV2::Route"(
    { ApiId, RouteKey, Target, AuthorizationType, AuthorizerId = "" }: RouteProperties,
    { made },
  ) {
    if (AuthorizationType === "AWS_IAM") throw new Error("IAM authorization of a route is not supported.");
    if (made(ApiId) instanceof HttpApi && (RouteKey !== "$default" || AuthorizerId))
      throw new Error("an HTTP API can have only a $default route here, with no authorizer.");
    const route: GatewayRoute = {
      key: RouteKey,
      functionArn: made(Target.replace("integrations/", "")),
      authorizer: AuthorizationType === "CUSTOM" ? made<Authorizer>(AuthorizerId) : undefined,
    };
    made<SocketApi>(ApiId).routes.set(RouteKey, route);
    return { value: route };
  },

  "AWS::ApiGatewayV2::RouteResponse"({ RouteId }: { RouteId: string }, { made }) {
    made<GatewayRoute>(RouteId).responds = true;
    return {};
  },
};

/** The ARN of the function that an integration's URI names. It is loaded before the first client comes. */
function useFunction(uri: string, { cloud, afterwards }: Site): string {
  const target = cloud.lambda.find(/\/functions\/(.+)\/invocations$/.exec(uri)?.[1] ?? uri);
  afterwards(() => cloud.lambda.warm(target.config.name));
  return target.config.functionArn;
}
