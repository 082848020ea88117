/** The construct, which puts a deployment's resources together and grants each function its rights. */

import { Aws, CfnOutput, Names, Stack, Token } from "aws-cdk-lib";
import type { Alarm, Dashboard, Metric, MetricOptions } from "aws-cdk-lib/aws-cloudwatch";
import { AttributeType, BillingMode, Table } from "aws-cdk-lib/aws-dynamodb";
import type { Grant } from "aws-cdk-lib/aws-iam";
import { type IFunction, type Function as LambdaFunction, RecursiveLoop } from "aws-cdk-lib/aws-lambda";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import { Construct } from "constructs";
import { BACKEND_FACTOR } from "../shared/core/identity/budgets.ts";
import type { Api } from "../shared/core/ports.ts";
import { type ChosenSettings, DEFAULT_SETTINGS } from "../shared/core/settings.ts";
import { acknowledge } from "./acknowledge.ts";
import { BundledFunction, type FunctionOptions } from "./bundled-function.ts";
import { CustomDomain } from "./custom-domain.ts";
import { defaultServersFrom } from "./default-servers.ts";
import { Files } from "./files.ts";
import { Handlers } from "./handlers.ts";
import { RequestApi, type RequestApiProps } from "./http-api.ts";
import { Mailboxes } from "./mailboxes.ts";
import { Monitoring, relayMetric } from "./monitoring.ts";
import { oidcFrom } from "./oidc.ts";
import { addLocalOutputs, outputsOf } from "./outputs.ts";
import { PeerTokens } from "./peer-tokens.ts";
import type {
  ApexWosProps,
  GrantAdminOptions,
  GrantEndpointOptions,
  OnAwayOptions,
  TopicPattern,
} from "./props.ts";
import { checkRange } from "./setting-kinds.ts";
import { checkSettings, relaySettings, type StackSettings, stackSettings } from "./settings.ts";
import { SocketApi } from "./socket-api.ts";
import { Timers } from "./timers.ts";
import { checkBackend, TokenIssuer } from "./token-issuer.ts";
import { WorkQueue } from "./work-queue.ts";

const TABLE_ACTIONS = [
  "GetItem",
  "BatchGetItem",
  "Query",
  "PutItem",
  "UpdateItem",
  "DeleteItem",
  "BatchWriteItem",
].map((action) => `dynamodb:${action}`);

export const FAN_OUT_MEMORY_MB = 1024;

/** One deployment: an APEX domain and its WOS nodes. Construct ids in here name resources, and never change. */
export class ApexWos extends Construct {
  /** The domain served, in lower case. */
  readonly domain: string;
  /** The `wss://` URL for APEX clients. */
  readonly apexUrl: string;
  /** The `wss://` URL for WOS applications. */
  readonly wosUrl: string;
  /** The `https://` URL of the HTTP API. */
  readonly httpUrl: string;
  /** With `customDomain`: the host name that its DNS record must lead to. */
  readonly customDomainTarget?: string;
  /** Where each API's connections are closed, when a token is revoked. */
  readonly apexManagementEndpoint: string;
  readonly wosManagementEndpoint: string;
  readonly table: Table;
  /** The files of FILE triplets. */
  readonly bucket: IBucket;
  /** How the name of every mailbox queue begins. */
  readonly queuePrefix: string;
  /** The queues to which dead letters are moved back. */
  readonly timerQueue: IQueue;
  readonly meshQueue: IQueue;
  /** Timers that kept failing. */
  readonly deadLetterQueue: IQueue;
  /** Calls to the forwarder that kept failing. A peer that is down causes none. */
  readonly meshDeadLetterQueue: IQueue;
  /** Empty without `monitoring`. */
  readonly alarms: readonly Alarm[] = [];
  readonly dashboard?: Dashboard;

  private readonly stackSettings: StackSettings;
  private readonly functions: FunctionOptions;
  private readonly mailboxes: Mailboxes;
  private readonly timers: Timers;
  private readonly mesh: WorkQueue;
  private readonly handlers: Handlers;
  private readonly backendRate: number;
  /** The APEX API's own URL, which works before a custom domain's DNS does. */
  private readonly directApexUrl: string;

  constructor(scope: Construct, id: string, props: ApexWosProps) {
    super(scope, id);
    checkProps(props);
    const settings = relaySettings(props, props.domain);
    this.stackSettings = stackSettings(props);
    this.domain = settings.domain;
    const defaultServers = defaultServersFrom(props.defaultServers ?? [], settings.domain);
    const wosSettings = defaultServers.length > 0 ? { ...settings, defaultServers } : settings;
    const { bundlesDirectory, memorySize, logRetention, logLevel, removalPolicy, fileRetention } =
      this.stackSettings;
    this.functions = {
      bundlesDirectory,
      memorySize,
      logs: { retention: logRetention, removalPolicy },
      logLevel,
    };

    this.table = new Table(this, "Table", {
      partitionKey: { name: "pk", type: AttributeType.STRING },
      sortKey: { name: "sk", type: AttributeType.STRING },
      timeToLiveAttribute: "ttl",
      billingMode: BillingMode.PAY_PER_REQUEST,
      pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
      removalPolicy,
    });
    this.timers = new Timers(this, "Timers");
    this.mesh = new WorkQueue(this, "Mesh");
    this.mailboxes = new Mailboxes(this, "Mailboxes", {
      functions: this.functions,
      removalPolicy,
      siblingUrl: this.timers.queue.queueUrl,
    });
    const files = new Files(this, "Files", { retention: fileRetention, removalPolicy });

    const deadline = this.relayFunction("Deadline", "deadline", "Acts on timers that are due", wosSettings);
    this.timers.deliverTo(deadline);
    this.mailboxes.grantDestroy(deadline);

    const forwarder = this.relayFunction("Forwarder", "forwarder", "Sends to peer deployments", settings);
    this.mesh.deliverTo(forwarder);
    const teardown = this.mailboxes.teardownHandler;
    new PeerTokens(this, "PeerTokens", { table: this.table, forwarder, teardown, removalPolicy });

    const apexSession = this.relayFunction("ApexSession", "apex", "Serves APEX connections", settings);
    const apex = this.socketApi("Apex", "apex", apexSession, props);
    for (const user of [apexSession, deadline, forwarder]) apex.grantUse(user);

    const wosSession = this.relayFunction("WosSession", "wos", "Serves WOS connections", wosSettings);
    const wos = this.socketApi("Wos", "wos", wosSession, props);
    files.grantReadWrite(wosSession);
    files.grantRead(deadline);
    for (const user of [wosSession, deadline]) {
      wos.grantUse(user);
      user.addEnvironment({ WOS_URL: wos.url });
      // Only the caller's role changes, so a default server may refer to this construct's URLs.
      for (const { functionArn } of defaultServers) user.allow(["lambda:InvokeFunction"], functionArn);
    }

    const http = this.relayFunction("Http", "http", "Serves the HTTP API", settings);
    this.verifyJwtsIn(http, props);
    // The HTTP function closes a revoked token's sockets, on both APIs.
    for (const api of [apex, wos]) api.grantUse(http);
    this.httpUrl = new RequestApi(this, "HttpApi", {
      handler: http.function,
      ...this.stageOptions(),
    }).url;
    const fanOut = this.fanOutFunction(settings, [apexSession, deadline, http]);
    apex.grantUse(fanOut);
    const launchers = [apexSession, deadline, forwarder, http, fanOut];
    for (const launcher of launchers) launcher.addEnvironment({ HTTP_URL: this.httpUrl });
    this.handlers = new Handlers(launchers, this.domain, defaultServers);

    if (this.stackSettings.monitoring) {
      const monitoring = new Monitoring(this, "Monitoring", {
        domain: this.domain,
        functions: this.node.children.filter((child) => child instanceof BundledFunction),
        timers: this.timers,
        mesh: this.mesh,
        nearDeadlineMs: settings.nearDeadlineMs,
        topic: props.alarmTopic,
      });
      this.alarms = monitoring.alarms;
      this.dashboard = monitoring.dashboard;
    }

    const custom = props.customDomain && new CustomDomain(this, "CustomDomain", props.customDomain);
    this.customDomainTarget = custom?.domain.regionalDomainName;
    this.apexUrl = custom?.serve("apex", apex.stage) ?? apex.url;
    this.wosUrl = custom?.serve("wos", wos.stage) ?? wos.url;
    this.directApexUrl = apex.url;
    const { identityRate } = settings;
    this.backendRate =
      BACKEND_FACTOR * (Token.isUnresolved(identityRate) ? DEFAULT_SETTINGS.identityRate : identityRate);
    this.apexManagementEndpoint = apex.managementEndpoint;
    this.wosManagementEndpoint = wos.managementEndpoint;
    this.bucket = files.bucket;
    this.queuePrefix = this.mailboxes.queuePrefix;
    this.timerQueue = this.timers.queue;
    this.meshQueue = this.mesh.queue;
    this.deadLetterQueue = this.timers.deadLetterQueue;
    this.meshDeadLetterQueue = this.mesh.deadLetterQueue;
    addLocalOutputs(this, { ApexUrl: apex.url, WosUrl: wos.url });
  }

  /** Gives the stack the outputs by which the `apex-wos` command finds this deployment, such as `HttpUrl`. */
  addOutputs(): void {
    for (const [name, value] of Object.entries(outputsOf(this)))
      new CfnOutput(Stack.of(this), name, { value });
  }

  /**
   * Makes a function the reader of an address and its subaddresses, whenever no socket is attached there. Its handler
   * is made by `messageHandler` of `apex-wos/backend`, and it needs no permissions. With `{ topics: "orders.*" }` it
   * gets every stored message of the topics that match.
   */
  onMessage(source: string | TopicPattern, handler: IFunction): void {
    if (typeof source === "object" && source !== null && "topics" in source)
      this.handlers.onTopics(source, handler);
    else this.handlers.onMessage(source, handler);
  }

  /** Has a function invoked with an `AwayEvent` when held data waits for an endpoint where nobody is attached. */
  onAway(handler: IFunction, { grace }: OnAwayOptions = {}): void {
    this.handlers.onAway(handler, grace);
  }

  /**
   * Lets a function use `backend()` of `apex-wos/backend` with no arguments. Its role gains one right: to invoke a
   * function that issues short-lived admin tokens.
   */
  grantAdmin(backend: LambdaFunction, { rate = this.backendRate }: GrantAdminOptions = {}): Grant {
    checkBackend("grantAdmin", backend);
    checkRange("rate", rate);
    const id = `AdminIssuer${Names.uniqueId(backend)}`;
    const { table, domain } = this;
    const known = this.node.tryFindChild(id) as TokenIssuer | undefined;
    const issuer = known ?? new TokenIssuer(this, id, { ...this.functions, table, domain, rate });
    backend.addEnvironment("APEX_WOS_HTTP_URL", this.httpUrl);
    return issuer.grantUse(backend, "APEX_WOS_ADMIN_ISSUER");
  }

  /**
   * Lets a function act as one endpoint and its subaddresses, through `apex-wos/backend`. Its role gains
   * one right: to invoke a function that issues short-lived tokens for that endpoint.
   */
  grantEndpoint(
    backend: LambdaFunction,
    endpoint: string,
    { rate = this.backendRate }: GrantEndpointOptions = {},
  ): Grant {
    checkBackend("grantEndpoint", backend);
    // An issuer without an endpoint would issue an admin's tokens.
    if (typeof endpoint !== "string" || endpoint === "")
      throw new Error("grantEndpoint takes an address second, such as backend@example.com.");
    checkRange("rate", rate);
    const id = `Issuer${Names.uniqueId(backend)}`;
    if (this.node.tryFindChild(id)) {
      throw new Error(`${backend.node.path} has an endpoint already. A function can be granted only one.`);
    }
    const { table, domain } = this;
    const issuer = new TokenIssuer(this, id, { ...this.functions, table, domain, endpoint, rate });
    backend.addEnvironment("APEX_WOS_URL", this.directApexUrl);
    backend.addEnvironment("APEX_WOS_ENDPOINT", endpoint);
    return issuer.grantUse(backend, "APEX_WOS_ISSUER");
  }

  /** The sum of datagrams and WOS messages accepted. */
  metricAccepted(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "Accepted", options);
  }

  /** The sum of deliveries that were answered, or posted if they need no answer. */
  metricDelivered(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "Delivered", options);
  }

  /** The sum of held messages dropped at their deadlines. */
  metricExpired(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "Expired", options);
  }

  /** The sum of datagrams and WOS messages refused. */
  metricRefused(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "Refused", options);
  }

  /** Deliveries to which a reader said "not now". */
  metricDeferred(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "Deferred", options);
  }

  /** Messages that were set aside after their last attempt. */
  metricSetAside(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "SetAside", options);
  }

  /** Changed presence entries that were sent to subscribers, one for each subscription. */
  metricPresenceUpdates(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "PresenceUpdates", options);
  }

  /** WebSocket messages that came while their identity was past its rate. */
  metricRateLimited(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "RateLimited", options);
  }

  /** Messages stored in topics. */
  metricPublished(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "Published", options);
  }

  /** Posts of topics' messages to subscribers. One post may carry many messages. */
  metricTopicPosts(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "TopicPosts", options);
  }

  /** The most milliseconds by which a timer ran late. */
  metricTimerLateness(options?: MetricOptions): Metric {
    return relayMetric(this.domain, "TimerLateness", options);
  }

  /** A function that runs the core, and so uses the table, the mailboxes, the timers and the mesh queue. */
  private relayFunction(
    id: string,
    bundle: string,
    description: string,
    settings: ChosenSettings,
    own: Partial<FunctionOptions> = {},
  ): BundledFunction {
    const relay = new BundledFunction(this, id, {
      ...this.functions,
      ...own,
      bundle,
      description,
      environment: {
        SETTINGS: Stack.of(this).toJsonString(settings),
        TABLE_NAME: this.table.tableName,
        URL_SUFFIX: Aws.URL_SUFFIX,
      },
      // A timer or a retry may set its successor any number of times, which Lambda would stop as a runaway loop.
      recursiveLoop: RecursiveLoop.ALLOW,
    });
    relay.allow(TABLE_ACTIONS, this.table.tableArn);
    this.mailboxes.grantUse(relay);
    this.timers.grantUse(relay);
    this.mesh.grantSend(relay, "MESH_QUEUE_URL");
    acknowledge(
      relay,
      "IAM5",
      "Queues, schedules, connections and files are named at run time, within this deployment's prefix, group, stages and bucket.",
    );
    return relay;
  }

  /** Posting is limited by the processor. More memory buys a larger share of one, at about the same price per post. */
  private fanOutFunction(settings: ChosenSettings, callers: readonly BundledFunction[]): BundledFunction {
    const { memorySize } = this.functions;
    const fanOut = this.relayFunction(
      "FanOut",
      "fan-out",
      "Posts to the subscribers of large topics",
      settings,
      {
        memorySize: Token.isUnresolved(memorySize) ? memorySize : Math.max(memorySize, FAN_OUT_MEMORY_MB),
      },
    );
    fanOut.allowInvokingItself();
    for (const caller of callers) {
      caller.addEnvironment({ FAN_OUT_FUNCTION: fanOut.function.functionName });
      caller.allow(["lambda:InvokeFunction"], fanOut.function.functionArn);
    }
    return fanOut;
  }

  private verifyJwtsIn(verifier: BundledFunction, { oidc }: ApexWosProps): void {
    if (oidc) verifier.addEnvironment({ OIDC: Stack.of(this).toJsonString(oidcFrom(oidc, this.domain)) });
  }

  private stageOptions(): Omit<RequestApiProps, "handler"> {
    return {
      throttle: { rateLimit: this.stackSettings.throttleRate, burstLimit: this.stackSettings.throttleBurst },
      accessLogs: this.stackSettings.accessLogs ? this.functions.logs : undefined,
    };
  }

  private socketApi(id: string, api: Api, session: BundledFunction, props: ApexWosProps): SocketApi {
    const authorizer = new BundledFunction(this, `${id}Authorizer`, {
      ...this.functions,
      bundle: "authorizer",
      description: `Checks the token of each new ${api.toUpperCase()} connection`,
      environment: { API: api, TABLE_NAME: this.table.tableName },
    });
    // The session function checks tokens itself if an emulator skips the authorizer.
    for (const each of [authorizer, session]) this.verifyJwtsIn(each, props);
    // A session function invokes itself to finish a message that takes too long for one invocation.
    session.allowInvokingItself();
    authorizer.allow(["dynamodb:GetItem"], this.table.tableArn);
    return new SocketApi(this, id, {
      api,
      authorizer: authorizer.function,
      session: session.function,
      ...this.stageOptions(),
      socketUrl: this.stackSettings.socketUrl,
      managementEndpoint:
        this.stackSettings[`${api}ManagementEndpoint`] ?? this.stackSettings.managementEndpoint,
    });
  }
}

function checkProps(props: ApexWosProps): void {
  checkSettings(props);
  if (props.alarmTopic && !props.monitoring)
    throw new Error("alarmTopic is set, but there are no alarms. Set monitoring to true as well.");
  if (props.socketUrl !== undefined && props.customDomain)
    throw new Error("socketUrl and customDomain both say where clients connect. Leave one out.");
}
