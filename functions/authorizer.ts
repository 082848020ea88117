import type { APIGatewayAuthorizerResult } from "aws-lambda";
import { required } from "../shared/aws/environment.ts";
import { contextOf, type Handshake, tokenOf } from "../shared/aws/gateway-events.ts";
import { powertoolsLog } from "../shared/aws/log.ts";
import { OidcVerifier } from "../shared/aws/oidc-verifier.ts";
import { DynamoTable } from "../shared/aws/table.ts";
import { authenticate } from "../shared/core/identity/tokens.ts";
import type { Api } from "../shared/core/ports.ts";

const api = required(process.env, "API") as Api;
const table = new DynamoTable(required(process.env, "TABLE_NAME"));
const oidc = process.env.OIDC ? new OidcVerifier(JSON.parse(process.env.OIDC), powertoolsLog()) : undefined;

/** Refuses with a Deny (403). The only way to a 401 is to throw, which would count as a function error. */
export async function handler(event: Handshake): Promise<APIGatewayAuthorizerResult> {
  const now = Date.now();
  const token = tokenOf(event) ?? "";
  const isJwt = token.includes(".");
  const principal = await (isJwt ? oidc?.authenticate(token, api) : authenticate(table, { token, api, now }));
  return {
    principalId: principal?.tokenId ?? "unknown",
    policyDocument: {
      Version: "2012-10-17",
      Statement: [
        { Action: "execute-api:Invoke", Effect: principal ? "Allow" : "Deny", Resource: event.methodArn },
      ],
    },
    context: principal && contextOf(principal, event, now),
  };
}
