/** The resources behind the `customDomain` prop. */

import { Token } from "aws-cdk-lib";
import { ApiMapping, DomainName, type IDomainName, type WebSocketStage } from "aws-cdk-lib/aws-apigatewayv2";
import { ARecord, RecordTarget } from "aws-cdk-lib/aws-route53";
import { ApiGatewayv2DomainProperties } from "aws-cdk-lib/aws-route53-targets";
import { Construct } from "constructs";
import type { Api } from "../shared/core/ports.ts";
import { isWithin } from "../shared/core/values/address.ts";
import { quote } from "../shared/core/values/text.ts";
import type { CustomDomainProps } from "./props.ts";

const HOST_NAME = /^([a-z\d]([a-z\d-]{0,61}[a-z\d])?\.)+[a-z][a-z\d-]{1,62}$/;

/** A host name of the operator's own, under which each API has a path. */
export class CustomDomain extends Construct {
  readonly domain: IDomainName;
  private readonly name: string;

  constructor(scope: Construct, id: string, props: CustomDomainProps) {
    super(scope, id);
    const { name, certificate, hostedZone: zone } = props;
    if (typeof name === "object") {
      if (certificate)
        throw new Error("customDomain.name is a domain that has its certificate. Leave certificate out.");
      this.name = name.name;
      this.domain = name;
    } else {
      this.name = hostNameFrom(name, zone?.zoneName);
      if (!certificate)
        throw new Error(`customDomain has no certificate. Give one for ${name} in the stack's Region.`);
      this.domain = new DomainName(this, "Name", { domainName: this.name, certificate });
    }
    if (!zone) return;
    const { regionalDomainName, regionalHostedZoneId } = this.domain;
    const target = RecordTarget.fromAlias(
      new ApiGatewayv2DomainProperties(regionalDomainName, regionalHostedZoneId),
    );
    // The final dot marks the name as fully qualified. Without it, the CDK would append the zone's name to a name that
    // is a token.
    new ARecord(this, "Record", { zone, recordName: `${this.name}.`, target });
  }

  /** Gives the API's URL for clients. */
  serve(api: Api, stage: WebSocketStage): string {
    new ApiMapping(this, api, { domainName: this.domain, api: stage.api, stage, apiMappingKey: api });
    return `wss://${this.name}/${api}`;
  }
}

function hostNameFrom(text: string, zone: string | undefined): string {
  if (Token.isUnresolved(text)) return text;
  const plain = (name: string): string => name.toLowerCase().replace(/\.$/, "");
  const name = plain(String(text));
  if (!HOST_NAME.test(name))
    throw new Error(
      `customDomain.name is ${quote(String(text))}. Give a host name alone, such as ws.example.com.`,
    );
  if (zone && !Token.isUnresolved(zone) && !isWithin(name, plain(zone)))
    throw new Error(`customDomain.name is ${name}, which is not in the hosted zone ${zone}.`);
  return name;
}
