/** The stand-in for an HTTP API of API Gateway. */

import { randomBytes } from "node:crypto";
import { createServer, type IncomingMessage, STATUS_CODES } from "node:http";
import { unescape as percentDecoded } from "node:querystring";
import { buffer } from "node:stream/consumers";
import { ACCOUNT, arn, REGION, URL_SUFFIX } from "../account.ts";
import type { Cloud } from "../cloud.ts";
import { listen } from "../listen.ts";
import type { GatewayRoute, Stage } from "./gateway-api.ts";
import { type AwsResponse, json } from "./service.ts";
import { Throttle } from "./throttle.ts";

interface Reply {
  readonly statusCode?: number;
  readonly headers?: AwsResponse["headers"];
  readonly cookies?: readonly string[];
  readonly body?: string;
}

/** The gateway takes 10 MB, but Lambda only this much, which a body in base64 reaches sooner. */
const MAX_EVENT_BYTES = 6 * 1024 * 1024;
/** A body of any other type is given to the function in base64. */
const TEXT_TYPE = /^(text\/|application\/(json|xml|javascript))/i;

/** One HTTP API, whose `$default` route and stage lead to a function, in payload format 2.0. */
export class HttpApi {
  readonly id = randomBytes(5).toString("hex");
  readonly domainName = `${this.id}.execute-api.${REGION}.${URL_SUFFIX}`;
  readonly routes = new Map<string, GatewayRoute>();
  stage?: Stage;
  private readonly cloud: Pick<Cloud, "lambda">;
  private throttle?: Throttle;

  constructor(cloud: Pick<Cloud, "lambda">) {
    this.cloud = cloud;
  }

  /** Returns `host:port`. */
  open(port: number): Promise<string> {
    const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
      this.answer(request)
        .then(({ status, headers, body }) => response.writeHead(status, headers).end(body))
        .catch(() => response.destroy());
    });
    return listen(server, port);
  }

  private async answer(request: IncomingMessage): Promise<AwsResponse> {
    const body = await buffer(request);
    const route = this.routes.get("$default");
    if (!route || !this.stage) return refusal(404);
    this.throttle ??= new Throttle(this.stage.rate, this.stage.burst);
    if (!this.throttle.admits()) return refusal(429);
    const event = this.eventFor(request, body);
    if (Buffer.byteLength(JSON.stringify(event)) > MAX_EVENT_BYTES) return refusal(413);

    const source = arn("execute-api", `${this.id}/${this.stage.name}/$default`);
    const context = { "aws:SourceArn": source, "aws:SourceAccount": ACCOUNT };
    const caller = { name: "gateway", principal: "apigateway.amazonaws.com", context };
    const invoked = await this.cloud.lambda.invoke(caller, route.functionArn, event);
    if ("error" in invoked) return refusal(500);
    const { statusCode: status, headers, cookies, body: text = "" } = (invoked.result ?? {}) as Reply;
    if (!status) return json(200, invoked.result);
    return { status, headers: { ...headers, ...(cookies && { "set-cookie": [...cookies] }) }, body: text };
  }

  private eventFor({ method, url = "/", headersDistinct }: IncomingMessage, body: Buffer): object {
    const [path = "", rawQueryString = ""] = url.split(/\?(.*)/s);
    // Despite its name the path comes decoded, and ends at a question mark that was encoded.
    const [rawPath] = percentDecoded(path).split("?");
    const { cookie, ...others } = headersDistinct;
    const headers = Object.fromEntries(
      Object.entries(others).map(([name, values = []]) => [name, values.join(",")]),
    );
    const isBase64Encoded = body.length > 0 && !TEXT_TYPE.test(headers["content-type"] ?? "");
    return {
      version: "2.0",
      routeKey: "$default",
      rawPath,
      rawQueryString,
      headers,
      isBase64Encoded,
      cookies: cookie?.flatMap((line) => line.split(/; */)),
      body: body.length > 0 ? body.toString(isBase64Encoded ? "base64" : "utf8") : undefined,
      requestContext: {
        apiId: this.id,
        domainName: this.domainName,
        stage: this.stage?.name,
        timeEpoch: Date.now(),
        http: { method, path: rawPath, sourceIp: "127.0.0.1" },
      },
    };
  }
}

function refusal(status: number): AwsResponse {
  return json(status, { message: STATUS_CODES[status] });
}
