/** Checks what `onMessage` and `onAway` are given, and tells the relay's functions which of the user's to invoke. */

import { Duration, Stack, Token } from "aws-cdk-lib";
import { type IFunction, Function as LambdaFunction } from "aws-cdk-lib/aws-lambda";
import { isTopicPattern } from "../shared/apex/relay/handlers/addresses.ts";
import { HOUR } from "../shared/core/limits.ts";
import { DEFAULT_AWAY_GRACE_MS, type HandlerSettings } from "../shared/core/settings.ts";
import { isService, parseAddress } from "../shared/core/values/address.ts";
import { byteLength, quote } from "../shared/core/values/text.ts";
import type { BundledFunction } from "./bundled-function.ts";
import type { TopicPattern } from "./props.ts";
import { checkRange } from "./setting-kinds.ts";

/** A function's whole environment may be 4 KB, and the relay's other variables can fill half. */
const MAX_SETTING_BYTES = 2048;
/** The most bytes that a CDK token may resolve to: a function's name, or an ARN with a short alias. */
const UNRESOLVED_BYTES = { name: 64, other: 140 };

/** Only the roles of the relay's functions change, so a user's function may refer to the construct's URLs without a cycle. */
export class Handlers {
  private settings: HandlerSettings = {};
  /** The values in `settings` that stand for a function's name. */
  private readonly names = new Set<string>();
  private readonly launchers: readonly BundledFunction[];
  private readonly domain: string;
  private readonly defaultServers: readonly object[];

  /**
   * `launchers` are the relay's functions that may invoke a user's. One of them also has `defaultServers` in its
   * environment, so those count towards its size.
   */
  constructor(launchers: readonly BundledFunction[], domain: string, defaultServers: readonly object[]) {
    this.launchers = launchers;
    this.domain = domain;
    this.defaultServers = defaultServers;
  }

  onMessage(name: string, handler: IFunction): void {
    const address = addressFrom(name, this.domain);
    const functionArn = this.targetOf("onMessage", handler);
    const { messageHandlers = [] } = this.settings;
    if (messageHandlers.some((each) => each.address === address))
      throw new Error(`${address} has a function already. An address can have only one.`);
    this.add(handler, { messageHandlers: [...messageHandlers, { address, functionArn }] });
  }

  onTopics({ topics }: TopicPattern, handler: IFunction): void {
    if (typeof topics !== "string" || !(Token.isUnresolved(topics) || isTopicPattern(topics))) {
      throw new Error(
        `onMessage cannot take the topics ${quote(String(topics))}. Give a name of A-Za-z0-9._- in which * stands ` +
          'for any characters, such as { topics: "orders.*" }.',
      );
    }
    const functionArn = this.targetOf("onMessage", handler);
    const { topicHandlers = [] } = this.settings;
    if (topicHandlers.some((each) => each.topics === topics))
      throw new Error(`The topics ${topics} have a function already. A pattern can have only one.`);
    this.add(handler, { topicHandlers: [...topicHandlers, { topics, functionArn }] });
  }

  onAway(handler: IFunction, grace: Duration = Duration.millis(DEFAULT_AWAY_GRACE_MS)): void {
    const functionArn = this.targetOf("onAway", handler);
    if (this.settings.awayHandler) throw new Error("onAway has a function already. There can be only one.");
    if (typeof grace?.toMilliseconds !== "function")
      throw new Error("grace is not a Duration. Give one such as Duration.seconds(30).");
    const graceMs = grace.toMilliseconds();
    checkRange("grace", graceMs, { min: 0, max: 24 * HOUR }, " ms");
    this.add(handler, { awayHandler: { functionArn, graceMs } });
  }

  /** A function of the launchers' own stack goes by its name, which takes half the room of its ARN. */
  private targetOf(method: string, handler: IFunction): string {
    if (!handler?.functionArn) throw new Error(`${method} has no handler. Give a Lambda function.`);
    const isNeighbour =
      handler instanceof LambdaFunction && this.launchers.every((each) => Stack.of(each) === handler.stack);
    if (!isNeighbour) return handler.functionArn;
    this.names.add(handler.functionName);
    return handler.functionName;
  }

  private add({ functionArn }: IFunction, added: HandlerSettings): void {
    const settings = { ...this.settings, ...added };
    const bytes = this.bytesOf([settings, ...this.defaultServers]);
    if (bytes > MAX_SETTING_BYTES) {
      throw new Error(
        `The handlers and default servers may need ${bytes} bytes of Lambda's 4 KB environment, and have ` +
          `${MAX_SETTING_BYTES}. Give one function an address, and let it choose by the subaddress in message.to.`,
      );
    }
    this.settings = settings;
    for (const launcher of this.launchers) {
      launcher.addEnvironment({ HANDLERS: Stack.of(launcher).toJsonString(settings) });
      launcher.allow(["lambda:InvokeFunction"], functionArn);
    }
  }

  private bytesOf(setting: object): number {
    const longest = (_: string, value: unknown): unknown =>
      typeof value === "string" && Token.isUnresolved(value)
        ? "-".repeat(UNRESOLVED_BYTES[this.names.has(value) ? "name" : "other"])
        : value;
    return byteLength(JSON.stringify(setting, longest));
  }
}

/** A CDK token is not checked, since it has no value yet. */
function addressFrom(name: string, domain: string): string {
  const example = `support@${Token.isUnresolved(domain) ? "example.com" : domain}`;
  if (typeof name !== "string")
    throw new Error(`onMessage takes an address first, such as ${example}, or { topics: "orders.*" }.`);
  if (Token.isUnresolved(name)) return name;
  const refusal = (cause: string): Error => new Error(`onMessage cannot take ${quote(name)}. ${cause}`);
  if (!name.includes("@")) throw refusal(`Give a whole address, such as ${example}.`);
  if (name.includes("*")) throw refusal("It takes no pattern, and an address covers its subaddresses.");
  const address = parseAddress(name);
  if (isService(address.identity))
    throw refusal("Names that begin with apex= belong to the relay's services.");
  if (!Token.isUnresolved(domain) && address.domain !== domain)
    throw refusal(`This deployment serves ${domain}.`);
  return address.identity;
}
