/** Checks the `oidc` prop and derives the authorizers' setting. A CDK token is not checked, since it has no value yet. */

import { Token } from "aws-cdk-lib";
import { isSecureUrl, type OidcSettings } from "../shared/core/identity/oidc.ts";
import { quote } from "../shared/core/values/text.ts";
import type { OidcProps } from "./props.ts";

export function oidcFrom(props: OidcProps, domain: string): OidcSettings {
  const { issuer, audience, endpointClaim, nodeClaim, jwksUrl } = props;
  checkUrl("issuer", issuer ?? "");
  if (jwksUrl !== undefined) checkUrl("jwksUrl", jwksUrl);
  const audiences = [audience].flat();
  if (audiences.length === 0 || !audiences.every(Boolean)) {
    throw new Error("oidc.audience is empty. Give your app's client id or your API's identifier.");
  }
  if (!endpointClaim && !nodeClaim) {
    throw new Error("oidc names no claim. Give endpointClaim, nodeClaim or both, such as sub.");
  }
  return { domain, issuer, audiences, claims: { apex: endpointClaim, wos: nodeClaim }, jwksUrl };
}

function checkUrl(name: string, url: string): void {
  if (Token.isUnresolved(url) || isSecureUrl(url)) return;
  throw new Error(`oidc.${name} is ${quote(url)}. Give an https URL; http is for loopback only.`);
}
