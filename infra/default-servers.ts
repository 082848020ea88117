/** Checks the `defaultServers` prop and derives its setting. A CDK token is not checked, since it has no value yet. */

import { Token } from "aws-cdk-lib";
import type { DefaultServer } from "../shared/core/settings.ts";
import { AddressError, isWithin, parseDomain } from "../shared/core/values/address.ts";
import { byteLength, quote } from "../shared/core/values/text.ts";
import { MAX_VERSION_BYTES, QUEUE_TYPES } from "../shared/wos/codec/types.ts";
import type { DefaultServerProps } from "./props.ts";

/** A function's whole environment may be 4 KB, and the relay's other variables can fill half. */
const MAX_SETTING_BYTES = 2048;
/** Room for a function's longest ARN and a short alias. */
const UNRESOLVED_BYTES = 140;

export function defaultServersFrom(given: readonly DefaultServerProps[], domain: string): DefaultServer[] {
  const servers = given.map((server, index) => serverFrom(server, `defaultServers[${index}]`, domain));

  const choices = servers.map(({ queueType, version, node }) => JSON.stringify([queueType, version, node]));
  for (const [index, choice] of choices.entries()) {
    const first = choices.indexOf(choice);
    if (first === index) continue;
    throw new Error(`defaultServers[${first}] and [${index}] are for the same queues. Remove one.`);
  }

  const bytes = byteLength(
    JSON.stringify(servers, (_, value) =>
      typeof value === "string" && Token.isUnresolved(value) ? "-".repeat(UNRESOLVED_BYTES) : value,
    ),
  );
  if (bytes > MAX_SETTING_BYTES) {
    throw new Error(
      `defaultServers may need ${bytes} bytes of Lambda's 4 KB environment, and has ${MAX_SETTING_BYTES}. ` +
        "Leave out version or node, and let one function choose by its event.",
    );
  }
  return servers;
}

function serverFrom(server: DefaultServerProps, name: string, domain: string): DefaultServer {
  const { handler, queueType, version, node } = server;
  if (!handler?.functionArn) throw new Error(`${name} has no handler. Give a Lambda function.`);
  if (queueType !== undefined && !QUEUE_TYPES.includes(queueType)) {
    throw new Error(`${name}.queueType is ${quote(queueType)}. Give one of ${QUEUE_TYPES.join(", ")}.`);
  }
  if (version !== undefined) {
    if (queueType === "request" || queueType === "reply") {
      throw new Error(`${name} has a version, but a node's ${queueType} queue takes them all. Leave it out.`);
    }
    const bytes = byteLength(version);
    if (bytes === 0 || bytes > MAX_VERSION_BYTES) {
      throw new Error(`${name}.version is ${bytes} bytes. Give 1 to ${MAX_VERSION_BYTES}, or leave it out.`);
    }
  }
  return {
    functionArn: handler.functionArn,
    queueType,
    version,
    node: node === undefined || Token.isUnresolved(node) ? node : nodeFrom(node, `${name}.node`, domain),
  };
}

function nodeFrom(text: string, name: string, domain: string): string {
  try {
    const node = parseDomain(text);
    if (Token.isUnresolved(domain) || isWithin(node, domain)) return node;
  } catch (error) {
    if (!(error instanceof AddressError)) throw error;
  }
  throw new Error(`${name} is ${quote(text)}. Give the deployment's domain or a name under it.`);
}
