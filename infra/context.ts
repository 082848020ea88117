/** The construct's props as people type them after `cdk deploy -c`, or write them in cdk.json. */

import { Certificate } from "aws-cdk-lib/aws-certificatemanager";
import { HostedZone } from "aws-cdk-lib/aws-route53";
import { Topic } from "aws-cdk-lib/aws-sns";
import type { Construct, Node } from "constructs";
import { quote } from "../shared/core/values/text.ts";
import type { ApexWosProps, CustomDomainProps, OidcProps } from "./props.ts";
import { KINDS, type Kind } from "./setting-kinds.ts";
import { SETTINGS } from "./settings.ts";

const TEXT = KINDS.text;
const TOPIC_ARN = matching(/^arn:[\w-]+:sns:[\w-]+:\d{12}:[\w-]+$/, "the ARN of a standard SNS topic");

/** The props that are typed in as one value. `oidc` and `customDomain` are typed field by field. */
const PLAIN_KEYS: Record<string, Kind<unknown>> = {
  domain: { ...TEXT, form: "a name such as example.com" },
  ...Object.fromEntries(Object.entries(SETTINGS).map(([name, { kind }]) => [name, KINDS[kind]])),
};

const OIDC_KEYS: { readonly [Name in keyof OidcProps]-?: Kind<OidcProps[Name]> } = {
  issuer: TEXT,
  audience: {
    form: "audiences, separated by commas",
    read: (text) => text.split(",").map((each) => each.trim()),
  },
  endpointClaim: TEXT,
  nodeClaim: TEXT,
  jwksUrl: TEXT,
};

const DOMAIN_KEYS = {
  customDomain: { ...TEXT, form: "a host name such as ws.example.com" },
  customDomainCertificate: matching(
    /^arn:[\w-]+:acm:[\w-]+:\d{12}:certificate\/[\w-]+$/,
    "the ARN of an ACM certificate",
  ),
  customDomainZoneId: matching(/^[A-Z\d]+$/, "the id of a Route 53 hosted zone, such as Z0123456789ABC"),
};

function oidcKeyOf(field: string): string {
  return `oidc${field.charAt(0).toUpperCase()}${field.slice(1)}`;
}

export const CONTEXT_NAMES: readonly string[] = [
  ...Object.keys({ ...PLAIN_KEYS, ...DOMAIN_KEYS }),
  ...Object.keys(OIDC_KEYS).map(oidcKeyOf),
  "alarmTopic",
  "stackName",
];

export function propsFromContext(scope: Construct): Partial<ApexWosProps> {
  const { node } = scope;
  if (node.tryGetContext("defaultServers") !== undefined) {
    throw new Error("defaultServers cannot be set by context. Give it to the construct in your own CDK app.");
  }
  if (node.tryGetContext("oidc") !== undefined) {
    throw new Error("oidc is set field by field: oidcIssuer, oidcAudience, oidcEndpointClaim and so on.");
  }
  const oidc = readAll(node, OIDC_KEYS, oidcKeyOf);
  const props = readAll(node, PLAIN_KEYS);
  if (Object.keys(oidc).length > 0) props.oidc = oidc;
  const { alarmTopic } = readAll(node, { alarmTopic: TOPIC_ARN });
  if (alarmTopic) props.alarmTopic = Topic.fromTopicArn(scope, "AlarmTopic", String(alarmTopic));
  const customDomain = customDomainFrom(scope);
  return customDomain ? { ...props, customDomain } : props;
}

function customDomainFrom(scope: Construct): CustomDomainProps | undefined {
  const given = readAll(scope.node, DOMAIN_KEYS) as Record<string, string | undefined>;
  const { customDomain: name, customDomainCertificate: arn, customDomainZoneId: hostedZoneId } = given;
  if (Object.keys(given).length === 0) return undefined;
  if (!name || !arn) throw new Error("A custom domain needs both customDomain and customDomainCertificate.");
  return {
    name,
    certificate: Certificate.fromCertificateArn(scope, "Certificate", arn),
    // The zone's name is not known here. It is not needed either, because the record is given a fully qualified name.
    hostedZone: hostedZoneId
      ? HostedZone.fromHostedZoneAttributes(scope, "Zone", { hostedZoneId, zoneName: name })
      : undefined,
  };
}

function readAll(
  node: Node,
  kinds: Record<string, Kind<unknown>>,
  keyOf: (name: string) => string = (name) => name,
): Record<string, unknown> {
  const props: Record<string, unknown> = {};
  for (const [name, kind] of Object.entries(kinds)) {
    const given: unknown = node.tryGetContext(keyOf(name));
    if (given === undefined) continue;
    props[name] = kind.read(String(given));
    if (props[name] === undefined)
      throw new Error(`${keyOf(name)} is ${quote(String(given))}. Give ${kind.form}.`);
  }
  return props;
}

function matching(shape: RegExp, form: string): Kind<string> {
  return { form, read: (text) => (shape.test(text) ? text : undefined) };
}
