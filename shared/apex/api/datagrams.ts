/** The door for an operation that is the content of a datagram to a service: decode it, perform it, answer it. */

import { MAX_PAYLOAD_BYTES } from "../../core/limits.ts";
import { alreadyHeld, claimOnce } from "../../core/mailbox/index.ts";
import { domainOf } from "../../core/values/address.ts";
import { quote } from "../../core/values/text.ts";
import { readTransID } from "../codec/access.ts";
import { allowAttributes, allowChildren, readRequired } from "../codec/attributes.ts";
import { inlineRoot, mimeParts, textOf } from "../codec/content.ts";
import { ApexError, refusal, statusOf } from "../codec/error.ts";
import { formatRefusingReply, parseOperation } from "../codec/operations.ts";
import type { Data } from "../codec/types.ts";
import { type Attributes, element, parseXml, type XmlElement } from "../codec/xml.ts";
import type { Copy } from "../relay/copy.ts";
import { endpointMailbox, mailboxIdOf } from "../relay/endpoints.ts";
import { type Placement, refusedFor, TAKEN } from "../relay/placement.ts";
import { route } from "../relay/route.ts";
import { type ApexContext, type Origin, type Service, serviceAddress } from "../relay/service.ts";
import { serviceCopy } from "../relay/service-data.ts";
import { fields, readFields, withValue } from "./fields.ts";
import type { AnyOperation, ApiService, Call } from "./operation.ts";
import { admitCaller, perform } from "./perform.ts";

/** Takes the datagrams for a service's own address. Each is acted on before its sender hears `ok`. */
export function serving({ name, operations }: ApiService): NonNullable<Service["serve"]> {
  const elements = new Map(operations.flatMap((each) => (each.socket ? [[each.socket.element, each]] : [])));
  const expected = [...elements.keys()].join(", ").replace(/, (\w+)$/, " or $1");

  /** Throws if the request has not even a transID to answer under. */
  const answersTo = async (call: Call, request: Copy): Promise<readonly string[]> => {
    const root = operationIn(request, name, expected);
    const operation = elements.get(root.name);
    const isBare = operation?.socket?.mayBeBare && !("transID" in root.attributes);
    const transID = isBare ? undefined : readTransID(root);
    try {
      if (!operation)
        throw new ApexError(501, `the ${name} service takes ${expected}, not ${quote(root.name)}`);
      return await performElement(operation, call, root, transID);
    } catch (error) {
      if (!(error instanceof ApexError)) throw error;
      // A relay may repeat the datagram after its sender has heard the refusal, and it must not take effect then.
      if (call.key) await claimOnce(call.context, mailboxIdOf(request.recipient), call.key);
      return [formatRefusingReply(transID, statusOf(error))];
    }
  };

  return async (context, copies, origin) => {
    const answers: Copy[] = [];
    context.later.add(() => route(context, answers));
    // A datagram that was refused has a mark, as has every one that an earlier release served.
    const repeats = copies.filter(({ retry }) => retry).map(({ id }) => id);
    const marked = await alreadyHeld(endpointMailbox(context, mailboxIdOf(copies[0].recipient)), repeats);
    return placeEach(copies, async (request) => {
      const { id, originator, retry } = request;
      // Two relays' services must not go on answering each other's answers.
      if (marked.has(id) || originator === serviceAddress(name, domainOf(originator))) return;
      const call = { ...callFrom(context, origin, originator), key: retry === undefined ? undefined : id };
      for (const xml of await answersTo(call, request))
        answers.push(...answerTo(context, origin, request, xml));
    });
  };
}

export function callFrom(context: ApexContext, { principal, socket }: Origin, originator: string): Call {
  return { context, caller: { principal, address: originator }, socket, answerBytes: MAX_PAYLOAD_BYTES };
}

/** Acts on datagrams one after another. `act` throws an `ApexError` to refuse one. */
export async function placeEach(
  copies: readonly Copy[],
  act: (copy: Copy) => Promise<unknown>,
): Promise<Placement[]> {
  const placements: Placement[] = [];
  for (const copy of copies) placements.push(await act(copy).then(() => TAKEN, refusedFor));
  return placements;
}

/** A repeat gets `ok` and no second answer, like any other datagram with a key. */
async function performElement(
  operation: AnyOperation,
  call: Call,
  root: XmlElement,
  transID: number | undefined,
): Promise<readonly string[]> {
  const { clock, workUntil } = call.context;
  admitCaller(operation, call);
  const input = inputIn(operation, root);
  if (clock.now() >= workUntil)
    throw refusal("busy", "the operations ahead of this one have taken too long; send it again");
  const { result, isRepeat } = await perform(operation, call, input);
  if (isRepeat) return [];
  return [operation.socket?.answer?.(result, input, transID, call) ?? okReply(transID, result)].flat();
}

/** The `reply` that says an operation has succeeded (RFC 3340 section 6.1.2). */
export function okReply(transID: number | undefined, attributes?: Attributes): string {
  return element("reply", { code: 250, transID, ...attributes });
}

function inputIn({ input = fields({}), socket }: AnyOperation, root: XmlElement): unknown {
  if (typeof input === "function") return input(root);
  const { children } = socket ?? {};
  allowAttributes(root, [
    "transID",
    ...Object.keys(input.entries).filter((name) => name !== children?.field),
  ]);
  allowChildren(root, children ? [children.element] : []);
  const given: Record<string, unknown> = { ...root.attributes };
  if (children)
    given[children.field] = root.children.map((child) => {
      allowAttributes(child, [children.attribute]);
      return readRequired(child, children.attribute);
    });
  return readFields(input, given, (name, fault) => {
    const value = root.attributes[name];
    if (value === undefined) return `<${root.name}> needs the attribute ${name}`;
    return `${name} of <${root.name}> ${withValue(fault, value)}`;
  });
}

/** The element that a datagram carries, inline or as a MIME part. `expected` says which it may be. */
export function operationIn({ payload }: Copy, service: string, expected: string): XmlElement {
  const data = parseOperation(payload) as Data;
  const part = mimeParts(data).find(({ id }) => `cid:${id}` === data.content);
  const text = part && textOf(part);
  if (part && text === undefined) {
    const encoding = quote(part.headers["content-transfer-encoding"]?.toLowerCase() ?? "");
    throw new ApexError(501, `the ${service} service does not read the transfer encoding ${encoding}`);
  }
  const root = text === undefined ? inlineRoot(data) : parseXml(text);
  if (!root) throw new ApexError(501, `data for the ${service} service must contain ${expected}`);
  return root;
}

/** Answers the client that sent `request` and none of its siblings, if it can. Gives what is left to be routed. */
export function answerTo(context: ApexContext, origin: Origin, request: Copy, xml: string): Copy[] {
  const answer = serviceCopy(context, request.recipient, request.originator, xml);
  origin.answer?.(request, answer);
  return origin.answer ? [] : [answer];
}
