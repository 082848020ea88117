/** The API Gateway resources of the HTTP API. */

import { HttpApi, HttpStage, type ThrottleSettings } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import { Construct } from "constructs";
import { acknowledge } from "./acknowledge.ts";
import type { LogOptions } from "./bundled-function.ts";
import { accessLogSettings } from "./socket-api.ts";

export interface RequestApiProps {
  readonly handler: IFunction;
  readonly throttle: ThrottleSettings;
  /** Without it, there are no access logs. */
  readonly accessLogs?: LogOptions;
}

/** Nothing here can hold a token or content. A path may have an address in it, and so is left out. */
const ACCESS_LOG_FIELDS = {
  time: "$context.requestTimeEpoch",
  requestId: "$context.requestId",
  method: "$context.httpMethod",
  status: "$context.status",
  sourceIp: "$context.identity.sourceIp",
};

/** An HTTP API that gives every request to one function, which checks its token and answers for CORS. */
export class RequestApi extends Construct {
  readonly url: string;

  constructor(scope: Construct, id: string, { handler, throttle, accessLogs }: RequestApiProps) {
    super(scope, id);
    const api = new HttpApi(this, "Api", {
      apiName: "apex-wos http",
      createDefaultStage: false,
      defaultIntegration: new HttpLambdaIntegration("Function", handler),
    });
    acknowledge(
      api,
      "APIG4",
      "The function checks each token itself, which saves an authorizer's invocation.",
    );
    const stage = new HttpStage(this, "Stage", {
      httpApi: api,
      autoDeploy: true,
      throttle,
      accessLogSettings: accessLogs && accessLogSettings(this, accessLogs, ACCESS_LOG_FIELDS),
    });
    if (!accessLogs) acknowledge(stage, "APIG1", "`accessLogs` opts in, for all three APIs together.");
    this.url = api.apiEndpoint;
  }
}
