import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { App, CfnParameter, Duration, Stack } from "aws-cdk-lib";
import { Match, Template } from "aws-cdk-lib/assertions";
import { DomainName } from "aws-cdk-lib/aws-apigatewayv2";
import { Certificate } from "aws-cdk-lib/aws-certificatemanager";
import { Code, Function as LambdaFunction, Runtime } from "aws-cdk-lib/aws-lambda";
import { HostedZone } from "aws-cdk-lib/aws-route53";
import { AwsSolutionsChecks } from "cdk-nag";
import { afterAll, describe, expect, test } from "vitest";
import { ApexWos } from "../../infra/index.ts";
import { addStack } from "../../infra/stack.ts";
import { DEFAULT_SETTINGS } from "../../shared/core/settings.ts";

const scratch = mkdtempSync(join(tmpdir(), "apex-wos-stack-"));
afterAll(() => rmSync(scratch, { recursive: true }));

// A template does not depend on what the bundles hold.
const bundlesDirectory = join(scratch, "bundles");
for (const name of [
  "apex",
  "authorizer",
  "deadline",
  "fan-out",
  "forwarder",
  "http",
  "issuer",
  "teardown",
  "wos",
]) {
  mkdirSync(join(bundlesDirectory, name), { recursive: true });
  writeFileSync(join(bundlesDirectory, name, "index.mjs"), `// ${name}`);
}

const appWith = (context) => new App({ outdir: mkdtempSync(join(scratch, "out-")), context });
const stackWith = (context) => addStack(appWith({ domain: "Example.COM", bundlesDirectory, ...context }));
const propertiesOf = (template, type) =>
  Object.values(template.findResources(type)).map((it) => it.Properties);
const settingsOf = (template) =>
  propertiesOf(template, "AWS::Lambda::Function").find((it) => it.Environment.Variables.SETTINGS).Environment
    .Variables.SETTINGS;

const isForItself = ({ PolicyName }) => PolicyName.includes("InvokesItself");
const holdersOf = (template, action, resource = "") =>
  propertiesOf(template, "AWS::IAM::Policy")
    .filter((it) => !isForItself(it))
    .filter((it) =>
      it.PolicyDocument.Statement.some(
        ({ Action, Resource }) =>
          [Action].flat().includes(action) && JSON.stringify(Resource).includes(resource),
      ),
    )
    .map((it) => /^Relay(\w+?)Role/.exec(it.PolicyName)[1])
    .sort();
/** What the relay's functions may invoke, other than themselves and the fan-out function. */
const invokedIn = (template) =>
  propertiesOf(template, "AWS::IAM::Policy")
    .filter((it) => it.PolicyName.startsWith("Relay") && !isForItself(it))
    .flatMap((it) => it.PolicyDocument.Statement)
    .flatMap(({ Action, Resource }) => (Action === "lambda:InvokeFunction" ? Resource : []))
    .filter((resource) => !JSON.stringify(resource).includes("RelayFanOutFunction"));
const functionOf = (template, id) =>
  Object.entries(template.findResources("AWS::Lambda::Function")).find(([name]) =>
    name.startsWith(`Relay${id}Function`),
  )[1].Properties;

const CERTIFICATE = "arn:aws:acm:us-east-1:123456789012:certificate/0123-abcd";
const TOPIC = "arn:aws:sns:us-east-1:123456789012:pager";
const stacks = {
  standard: stackWith({}),
  tuned: stackWith({
    stackName: "Staging",
    removalPolicy: "destroy",
    accessLogs: "true",
    logRetention: "7d",
    mailboxBytes: "2MiB",
    mailboxMessages: 5,
    maxHold: "30d",
    nearDeadline: "5m",
    throttleRate: "50",
    maxFileBytes: "1GiB",
    fileRetention: "2d",
    resumeWithin: "1m",
    warehouseTime: "1h",
    strictAccess: "true",
    hideHops: true,
    adminsCreateTopics: "true",
    topicsPerUser: "5",
    membersPerTopic: 50,
    memorySize: "2048",
    logLevel: "debug",
    monitoring: "true",
    alarmTopic: TOPIC,
    oidcIssuer: "https://id.example.com/",
    oidcAudience: "web",
    oidcEndpointClaim: "sub",
    apexManagementEndpoint: "http://127.0.0.1:4566",
    wosManagementEndpoint: "http://127.0.0.1:4567",
  }),
};
const standard = Template.fromStack(stacks.standard);
const tuned = Template.fromStack(stacks.tuned);

test.each(Object.keys(stacks))("the %s stack is clean under AwsSolutions", (name) => {
  expect(new AwsSolutionsChecks().validateScope(stacks[name]).violations).toEqual([]);
});

describe("for the operator", () => {
  test("Lambda logs no invocations, and lets the metrics' INFO lines through", () => {
    const logging = (ApplicationLogLevel) => ({
      LoggingConfig: { LogFormat: "JSON", SystemLogLevel: "WARN", ApplicationLogLevel },
    });
    standard.allResourcesProperties("AWS::Lambda::Function", logging("INFO"));
    tuned.resourcePropertiesCountIs("AWS::Lambda::Function", logging("DEBUG"), 9);
  });

  test("monitoring is off unless asked for, and then every alarm tells the topic", () => {
    expect(JSON.stringify(standard)).not.toMatch(/AWS::CloudWatch|MetricFilter/);
    tuned.resourceCountIs("AWS::CloudWatch::Dashboard", 1);
    tuned.allResourcesProperties("AWS::CloudWatch::Alarm", { AlarmActions: [TOPIC] });
    const alarms = Object.entries(tuned.findResources("AWS::CloudWatch::Alarm"));
    const thresholds = alarms.map(([id, it]) => [
      id.slice("RelayMonitoring".length, -8),
      it.Properties.Threshold,
    ]);
    expect(Object.fromEntries(thresholds)).toEqual({
      TimerDeadLetters: 1,
      MeshDeadLetters: 1,
      FunctionErrors: 1,
      LoggedErrors: 1,
      LateTimers: 5000,
      TimerBacklog: 10 * 60,
      SetAside: 1,
      OverdueSweeps: 1,
    });
  });

  test("alarms watch the metrics that are written", () => {
    const MetricName = "LoggedErrors/example.com";
    const filter = { FilterPattern: '{ $.level = "ERROR" }', MetricTransformations: [{ MetricName }] };
    tuned.resourcePropertiesCountIs("AWS::Logs::MetricFilter", filter, 8);
    tuned.hasResourceProperties("AWS::CloudWatch::Alarm", { Namespace: "apex-wos", MetricName });
    const dimensions = { Domain: "example.com" };
    const relay = stacks.standard.node.findChild("Relay");
    for (const metricName of ["Accepted", "Delivered", "Expired", "Refused", "Published", "TopicPosts"]) {
      expect(relay[`metric${metricName}`]()).toMatchObject({ metricName, dimensions, statistic: "Sum" });
    }
    expect(relay.metricTimerLateness()).toMatchObject({ namespace: "apex-wos", statistic: "Maximum" });
  });
});

// CloudFormation replaces a resource whose logical id changes, and its data or its URL goes with it.
test.each([
  ["AWS::DynamoDB::Table", ["RelayTable34E39608"]],
  ["AWS::S3::Bucket", ["RelayFilesBucketE21C2594"]],
  [
    "AWS::SQS::Queue",
    [
      "RelayMeshDeadLetters61A9DDAB",
      "RelayMeshQueue86DE4A78",
      "RelayTimersDeadLetters83402898",
      "RelayTimersQueueFAC81126",
    ],
  ],
  ["Custom::MailboxQueues", ["RelayMailboxesQueues3BA1E2C8"]],
  ["Custom::PeerTokens", ["RelayPeerTokensParametersDC5FD176"]],
  ["AWS::Scheduler::ScheduleGroup", ["RelayTimersGroupC49900EA"]],
  ["AWS::ApiGatewayV2::Api", ["RelayApexApiCA88005B", "RelayHttpApiE8F51DD7", "RelayWosApi1CDC7BB6"]],
  [
    "AWS::ApiGatewayV2::Stage",
    ["RelayApexStageFB50BAA3", "RelayHttpApiStageBEC74E52", "RelayWosStageFF8689BC"],
  ],
])("every %s keeps its logical id", (type, ids) => {
  for (const template of [standard, tuned])
    expect(Object.keys(template.findResources(type)).sort()).toEqual(ids);
});

describe("by default", () => {
  test("the table is on demand and recoverable", () => {
    standard.hasResourceProperties("AWS::DynamoDB::Table", {
      BillingMode: "PAY_PER_REQUEST",
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
      TimeToLiveSpecification: { AttributeName: "ttl", Enabled: true },
    });
  });

  test("functions get the default settings, and may re-arm timers", () => {
    const { tuning, ...settable } = DEFAULT_SETTINGS;
    expect(JSON.parse(settingsOf(standard))).toEqual({ ...settable, domain: "example.com" });
    standard.allResourcesProperties("AWS::Lambda::Function", {
      Runtime: "nodejs24.x",
      Architectures: ["arm64"],
      LoggingConfig: { LogGroup: Match.anyValue() },
    });
    standard.resourcePropertiesCountIs("AWS::Lambda::Function", { RecursiveLoop: "Allow", Timeout: 29 }, 6);
  });

  test("the authorizer guards $connect without demanding one source, and every route may invoke", () => {
    standard.hasResourceProperties("AWS::ApiGatewayV2::Route", {
      RouteKey: "$connect",
      AuthorizationType: "CUSTOM",
    });
    standard.hasResourceProperties("AWS::ApiGatewayV2::Authorizer", { IdentitySource: [] });
    const permissions = JSON.stringify(propertiesOf(standard, "AWS::Lambda::Permission"));
    for (const route of ["$connect", "$disconnect", "$default"]) expect(permissions).toContain(route);
  });

  test("timers are not held back, and fail one by one", () => {
    standard.hasResourceProperties("AWS::Lambda::EventSourceMapping", {
      FunctionResponseTypes: ["ReportBatchItemFailures"],
      MaximumBatchingWindowInSeconds: Match.absent(),
    });
  });

  test("every relay function may call the forwarder, which alone reads the mesh queue", () => {
    const [queue] = Object.keys(standard.findResources("AWS::SQS::Queue")).filter((id) =>
      /MeshQueue/.test(id),
    );
    const arn = { "Fn::GetAtt": [queue, "Arn"] };
    const allowed = (action) =>
      propertiesOf(standard, "AWS::IAM::Policy")
        .filter((it) =>
          it.PolicyDocument.Statement.some(
            ({ Action, Resource }) => Action.includes(action) && JSON.stringify(Resource).includes(queue),
          ),
        )
        .map((it) => /^Relay(\w+?)Role/.exec(it.PolicyName)[1])
        .sort();
    expect(allowed("sqs:SendMessage")).toEqual([
      "ApexSession",
      "Deadline",
      "FanOut",
      "Forwarder",
      "Http",
      "WosSession",
    ]);
    expect(allowed("sqs:ReceiveMessage")).toEqual(["Forwarder"]);
    expect(standard.toJSON().Resources[queue].Properties).toHaveProperty("RedrivePolicy");
    standard.hasResourceProperties("AWS::Lambda::EventSourceMapping", {
      EventSourceArn: arn,
      BatchSize: 10,
      FunctionResponseTypes: ["ReportBatchItemFailures"],
    });
  });

  test("the bucket is private, encrypted, TLS-only and expiring, and only WOS reaches it", () => {
    standard.hasResourceProperties("AWS::S3::Bucket", {
      PublicAccessBlockConfiguration: { BlockPublicAcls: true, BlockPublicPolicy: true },
      BucketEncryption: Match.anyValue(),
      LifecycleConfiguration: { Rules: [{ ExpirationInDays: 7, Status: "Enabled" }] },
    });
    standard.hasResourceProperties("AWS::S3::BucketPolicy", {
      PolicyDocument: {
        Statement: [{ Effect: "Deny", Condition: { Bool: { "aws:SecureTransport": "false" } } }],
      },
    });
    expect(holdersOf(standard, "s3:PutObject")).toEqual(["WosSession"]);
    expect(holdersOf(standard, "s3:GetObject")).toEqual(["Deadline", "WosSession"]);
  });

  test("a function may invoke only itself or the fan-out function, and only two functions reach peers' tokens", () => {
    expect(invokedIn(standard)).toEqual([]);
    const own = propertiesOf(standard, "AWS::IAM::Policy").filter(isForItself);
    expect(
      own.map(({ Roles, PolicyDocument }) =>
        JSON.stringify([Roles, PolicyDocument]).match(/Relay(\w+Session|FanOut)/g),
      ),
    ).toEqual(["RelayApexSession", "RelayWosSession", "RelayFanOut"].map((name) => [name, name]));
    expect(holdersOf(standard, "ssm:GetParameter")).toEqual(["Forwarder", "MailboxesTeardown"]);
    standard.hasResource("Custom::PeerTokens", {
      DependsOn: Match.arrayWith([Match.stringLikeRegexp("ForwarderFunction")]),
    });
  });

  test("roles have no managed policy, wildcard action, bare wildcard resource or Scan", () => {
    standard.allResourcesProperties("AWS::IAM::Role", { ManagedPolicyArns: Match.absent() });
    const policies = propertiesOf(standard, "AWS::IAM::Policy");
    for (const { Action, Resource } of policies.flatMap((it) => it.PolicyDocument.Statement)) {
      expect(String(Action)).not.toMatch(/\*|Scan/);
      expect([Resource].flat()).not.toContain("*");
    }
    const destroyers = policies.filter((it) => JSON.stringify(it).includes("sqs:DeleteQueue"));
    expect(destroyers.map((it) => /Deadline|Teardown/.exec(it.PolicyName)?.[0]).sort()).toEqual([
      "Deadline",
      "Teardown",
    ]);
  });
});

test("the fan-out function has memory to post with, is called by those who publish, and is watched", () => {
  expect([standard, tuned].map((template) => functionOf(template, "FanOut").MemorySize)).toEqual([
    1024, 2048,
  ]);
  const callers = ["ApexSession", "Deadline", "Http"];
  expect(holdersOf(standard, "lambda:InvokeFunction", "RelayFanOutFunction")).toEqual(callers);
  for (const id of callers)
    expect(functionOf(standard, id).Environment.Variables.FAN_OUT_FUNCTION.Ref).toMatch(/^RelayFanOut/);
  const posters = (api) => holdersOf(standard, "execute-api:ManageConnections", `Relay${api}Api`);
  expect(["Apex", "Wos"].map((api) => posters(api).includes("FanOut"))).toEqual([true, false]);
  expect(JSON.stringify(propertiesOf(tuned, "AWS::CloudWatch::Alarm"))).toContain("RelayFanOutFunction");
  expect(JSON.stringify(propertiesOf(tuned, "AWS::CloudWatch::Dashboard"))).toMatch(/Published.*TopicPosts/);
});

test("the mailbox queues and the files share the table's fate", () => {
  for (const type of [
    "AWS::DynamoDB::Table",
    "Custom::MailboxQueues",
    "Custom::PeerTokens",
    "AWS::S3::Bucket",
  ]) {
    standard.hasResource(type, { DeletionPolicy: "RetainExceptOnCreate" });
    tuned.hasResource(type, { DeletionPolicy: "Delete" });
  }
  standard.resourceCountIs("Custom::S3AutoDeleteObjects", 0);
  tuned.resourceCountIs("Custom::S3AutoDeleteObjects", 1);
});

test("access logs hold nothing that a client wrote, and leave the account's role alone", () => {
  const [{ AccessLogSettings }] = propertiesOf(tuned, "AWS::ApiGatewayV2::Stage");
  expect(AccessLogSettings.Format).not.toMatch(/header|query|body|error|path/i);
  tuned.resourceCountIs("AWS::ApiGateway::Account", 0);
});

test("context is read as people type it", () => {
  expect(stacks.tuned.stackName).toBe("Staging");
  expect(JSON.parse(settingsOf(tuned))).toMatchObject({
    mailboxBytes: 2_097_152,
    mailboxMessages: 5,
    maxHoldMs: 2_592_000_000,
    nearDeadlineMs: 300_000,
    maxFileBytes: 1_073_741_824,
    resumeWithinMs: 60_000,
    warehouseTimeMs: 3_600_000,
    strictAccess: true,
    hideHops: true,
    adminsCreateTopics: true,
    topicsPerUser: 5,
    membersPerTopic: 50,
  });
  tuned.hasResourceProperties("AWS::S3::Bucket", {
    LifecycleConfiguration: { Rules: [{ ExpirationInDays: 2 }] },
  });
  tuned.allResourcesProperties("AWS::Logs::LogGroup", { RetentionInDays: 7 });
  tuned.hasResourceProperties("AWS::ApiGatewayV2::Stage", {
    DefaultRouteSettings: { ThrottlingRateLimit: 50 },
  });
  tuned.hasResourceProperties("AWS::Lambda::Function", {
    Environment: {
      Variables: { APEX_ENDPOINT: "http://127.0.0.1:4566", WOS_ENDPOINT: "http://127.0.0.1:4567" },
    },
  });
});

test.each([
  [{ domain: undefined }, "-c domain=example.com"],
  [{ domain: "https://example.com" }, '"https://example.com" is not a domain'],
  [{ mailboxMessages: "0" }, "mailboxMessages is 0. Give a whole number of at least 1"],
  [{ maxHold: "30" }, 'maxHold is "30". Give a whole number above 0 and a unit'],
  [{ nearDeadline: "16m" }, "nearDeadline is 960000 ms. Give a whole number from 120000 to 900000 ms"],
  [{ strictAccess: "yes" }, "Give one of true, false"],
  [{ logLevel: "warn" }, "Give one of info, debug"],
  [{ alarmTopic: TOPIC }, "Set monitoring to true"],
  [{ alarmTopic: "pager", monitoring: true }, "the ARN of a standard SNS topic"],
  [{ logRetention: "2d" }, "Give one of 1d, 3d"],
  [{ apexManagementEndpoint: "ws://127.0.0.1" }, "Give an http or https URL"],
  [{ wosManagementEndpoint: "nowhere" }, "wosManagementEndpoint is"],
  [{ socketUrl: "http://127.0.0.1/{apiId}" }, "Give a ws or wss URL"],
  [{ managementEndpoint: "http://127.0.0.1/{id}" }, "Only {apiId} and {stage} are filled in"],
  [{ customDomain: "ws.example.com" }, "needs both customDomain and customDomainCertificate"],
  [{ customDomain: "wss://ws.example.com", customDomainCertificate: CERTIFICATE }, "Give a host name alone"],
  [{ customDomain: "ws.example.com", customDomainCertificate: "mine" }, "the ARN of an ACM certificate"],
  [{ topicsPerUser: "0" }, "topicsPerUser is 0. Give a whole number from 1 to 10000"],
  [{ membersPerTopic: "10001" }, "membersPerTopic is 10001"],
  [{ identityRate: "0" }, "identityRate is 0"],
  [{ uploadBytesPerDay: "1MiB" }, "Give at least maxFileBytes"],
  [{ fileRetention: "36h" }, "Give one or more whole days"],
  [{ maxFileBytes: "6GiB" }, "from 1 to 5368709120"],
  [{ oidcIssuer: "http://id.example.com" }, "Give an https URL"],
  [{ oidcIssuer: "https://id.example.com" }, "oidc.audience is empty"],
  [{ oidcIssuer: "https://id.example.com", oidcAudience: "web" }, "oidc names no claim"],
  [{ oidc: "{}" }, "field by field"],
  [{ defaultServers: "echo" }, "Give it to the construct"],
  [{ bundlesDirectory: "nowhere" }, "has no index.mjs"],
])("%j is refused with a remedy", (context, message) => {
  expect(() => stackWith(context)).toThrow(message);
});

test("parameters pass unchecked, and two deployments in one stack keep their queues apart", () => {
  const stack = new Stack(appWith({}), "Two");
  const count = new CfnParameter(stack, "Count", { type: "Number" }).valueAsNumber;
  const domain = new CfnParameter(stack, "Name").valueAsString;
  const props = { bundlesDirectory, domain, mailboxMessages: count, maxHold: Duration.millis(count) };
  const [one, two] = ["One", "Two"].map((id) => new ApexWos(stack, id, props));
  expect(stack.resolve(one.queuePrefix)).not.toEqual(stack.resolve(two.queuePrefix));
  expect(JSON.stringify(settingsOf(Template.fromStack(stack)))).toContain('{"Ref":"Count"}');
});

test("an emulator's URLs get each API's id and stage", () => {
  const path = "127.0.0.1:4566/{apiId}/{stage}";
  const template = Template.fromStack(
    stackWith({ socketUrl: `ws://${path}`, managementEndpoint: `http://${path}` }),
  );
  const url = (scheme, id, stage) => ({
    "Fn::Join": ["", [`${scheme}://127.0.0.1:4566/`, { Ref: id }, `/${stage}`]],
  });
  template.hasOutput("ApexUrl", { Value: url("ws", "RelayApexApiCA88005B", "apex") });
  const [WOS_URL, WOS_ENDPOINT] = ["ws", "http"].map((scheme) => url(scheme, "RelayWosApi1CDC7BB6", "wos"));
  template.resourcePropertiesCountIs(
    "AWS::Lambda::Function",
    { Environment: { Variables: { WOS_URL, WOS_ENDPOINT } } },
    2,
  );
});

describe("a custom domain", () => {
  test("maps both APIs under one name, with a record if there is a zone", () => {
    const stack = stackWith({
      customDomain: "WS.Example.com",
      customDomainCertificate: CERTIFICATE,
      customDomainZoneId: "Z0123",
    });
    const template = Template.fromStack(stack);
    template.hasResourceProperties("AWS::ApiGatewayV2::DomainName", {
      DomainName: "ws.example.com",
      DomainNameConfigurations: [{ CertificateArn: CERTIFICATE, EndpointType: "REGIONAL" }],
    });
    for (const [api, Ref, stage] of [
      ["apex", "RelayApexApiCA88005B", "RelayApexStageFB50BAA3"],
      ["wos", "RelayWosApi1CDC7BB6", "RelayWosStageFF8689BC"],
    ]) {
      template.hasResource("AWS::ApiGatewayV2::ApiMapping", {
        Properties: { ApiId: { Ref }, ApiMappingKey: api, Stage: api },
        DependsOn: Match.arrayWith([stage]),
      });
    }
    template.hasResourceProperties("AWS::Route53::RecordSet", {
      Name: "ws.example.com.",
      Type: "A",
      HostedZoneId: "Z0123",
    });
    template.hasOutput("ApexUrl", { Value: "wss://ws.example.com/apex" });
    template.hasOutput("CustomDomainTarget", {});
    expect(
      JSON.stringify(propertiesOf(template, "AWS::Lambda::Function")),
      "functions need no DNS",
    ).not.toMatch(/CustomDomain|ws\.example/);
    expect(new AwsSolutionsChecks().validateScope(stack).violations).toEqual([]);
  });

  test("may be kept by another stack, and must lie in its zone", () => {
    const stack = new Stack(appWith({}), "Named");
    const attributes = {
      name: "ws.example.com",
      regionalDomainName: "d-1.invalid",
      regionalHostedZoneId: "Z1",
    };
    const name = DomainName.fromDomainNameAttributes(stack, "Name", attributes);
    const relay = (id, customDomain) =>
      new ApexWos(stack, id, { domain: "example.com", bundlesDirectory, customDomain });
    expect(relay("Relay", { name }).wosUrl).toBe("wss://ws.example.com/wos");
    Template.fromStack(stack).resourceCountIs("AWS::ApiGatewayV2::DomainName", 0);
    const certificate = Certificate.fromCertificateArn(stack, "Certificate", CERTIFICATE);
    const hostedZone = HostedZone.fromHostedZoneAttributes(stack, "Zone", {
      hostedZoneId: "Z1",
      zoneName: "example.org",
    });
    expect(() => relay("Astray", { name: "ws.example.com", certificate, hostedZone })).toThrow(
      "not in the hosted zone",
    );
  });
});

describe("default servers", () => {
  function deploy(servers) {
    const stack = new Stack(appWith({}), "Served");
    const code = Code.fromInline("// lanes");
    const handler = new LambdaFunction(stack, "Lanes", {
      code,
      handler: "index.handler",
      runtime: Runtime.NODEJS_24_X,
    });
    const defaultServers = servers.map((server) => ({ handler, ...server }));
    const relay = new ApexWos(stack, "Relay", { domain: "example.com", bundlesDirectory, defaultServers });
    return { stack, handler, relay };
  }
  const versions = (count) => Array.from({ length: count }, (_, index) => ({ version: `lanes/${index}` }));

  test("only the WOS functions may launch one, and it may refer to the relay", () => {
    const { stack, handler, relay } = deploy(versions(10));
    handler.addEnvironment("WOS_URL", relay.wosUrl);
    relay.bucket.grantRead(handler);
    // This throws on a cycle.
    const template = Template.fromStack(stack);
    expect(holdersOf(template, "lambda:InvokeFunction", "Lanes")).toEqual(["Deadline", "WosSession"]);
    expect(invokedIn(template)).toEqual(Array(2).fill(stack.resolve(handler.functionArn)));
  });

  test("one may also be granted an endpoint, and gains only the right to invoke its issuer", () => {
    const { stack, handler, relay } = deploy([{}]);
    expect(() => relay.grantEndpoint(handler, "backend@example.org")).toThrow("serves example.com");
    expect(() => relay.grantEndpoint(handler, "backend/1@example.com")).toThrow("has a subaddress");
    relay.grantEndpoint(handler, "backend@example.com");
    expect(() => relay.grantEndpoint(handler, "fred@example.com")).toThrow("has an endpoint already");
    const policies = propertiesOf(Template.fromStack(stack), "AWS::IAM::Policy");
    expect(policies.find((it) => it.PolicyName.startsWith("Lanes")).PolicyDocument.Statement).toEqual([
      {
        Effect: "Allow",
        Action: "lambda:InvokeFunction",
        Resource: { "Fn::GetAtt": [expect.stringMatching(/^RelayIssuer/), "Arn"] },
      },
    ]);
    const { violations } = new AwsSolutionsChecks().validateScope(stack);
    expect(JSON.stringify(violations)).not.toContain("Served/Relay");
  });

  test.each([
    ["[0] has no handler", [{ handler: undefined }]],
    ['[0].queueType is "mail". Give one of request,', [{ queueType: "mail" }]],
    ["[1].version is 450 bytes", [{}, { version: "é".repeat(225) }]],
    ["[0].version is 0 bytes", [{ version: "" }]],
    ["request queue takes them all", [{ queueType: "request", version: "1" }]],
    ['[0].node is "example.org"', [{ node: "example.org" }]],
    ['[0].node is "a b"', [{ node: "a b" }]],
    ["[0] and [1] are for the same queues", [{ node: "a.example.com" }, { node: "A.example.com" }]],
    ["Lambda's 4 KB environment", versions(12)],
  ])("are refused: %s", (message, servers) => {
    expect(() => deploy(servers)).toThrow(message);
  });
});

describe("the user's own functions", () => {
  function shop(props = {}) {
    const app = appWith({});
    const stack = new Stack(app, "Shop");
    const functionIn = (scope, id, more = {}) =>
      new LambdaFunction(scope, id, {
        code: Code.fromInline("// desk"),
        handler: "index.handler",
        runtime: Runtime.NODEJS_24_X,
        ...more,
      });
    const desk = functionIn(stack, "Desk");
    const given = typeof props === "function" ? props(desk) : props;
    const relay = new ApexWos(stack, "Relay", { domain: "example.com", bundlesDirectory, ...given });
    return { app, stack, desk, relay, functionIn };
  }
  const statementsOf = (template, role) =>
    propertiesOf(template, "AWS::IAM::Policy")
      .filter((it) => it.PolicyName.startsWith(role) && !isForItself(it))
      .flatMap((it) => it.PolicyDocument.Statement);

  test("a handler gains no right, and only those who launch it gain one", () => {
    const { stack, desk, relay } = shop();
    relay.onMessage("support@example.com", desk);
    relay.onAway(desk);
    const template = Template.fromStack(stack);
    expect(statementsOf(template, "Desk")).toEqual([]);
    expect(holdersOf(template, "lambda:InvokeFunction", "Desk")).toEqual([
      "ApexSession",
      "Deadline",
      "FanOut",
      "Forwarder",
      "Http",
    ]);
    expect(invokedIn(template)).toEqual(Array(5).fill(stack.resolve(desk.functionArn)));
  });

  test("a handler may have both grants, each of which lets it invoke one issuer", () => {
    const { stack, desk, relay } = shop();
    relay.onMessage("support@example.com", desk);
    relay.onMessage({ topics: "orders.*" }, desk);
    relay.onAway(desk);
    relay.grantAdmin(desk);
    relay.grantAdmin(desk);
    relay.grantEndpoint(desk, "support@example.com");
    // This throws on a cycle.
    const template = Template.fromStack(stack);
    for (const id of ["ApexSession", "Deadline", "Http"])
      expect(JSON.stringify(functionOf(template, id).Environment.Variables.HANDLERS)).toMatch(
        /topicHandlers.*orders\.\*.*"Ref":"Desk/,
      );
    expect(statementsOf(template, "Desk")).toEqual(
      [/^RelayAdminIssuer/, /^RelayIssuer/].map((id) => ({
        Effect: "Allow",
        Action: "lambda:InvokeFunction",
        Resource: { "Fn::GetAtt": [expect.stringMatching(id), "Arn"] },
      })),
    );
    expect(
      statementsOf(template, "RelayAdminIssuer")
        .flatMap(({ Action }) => Action)
        .sort(),
    ).toEqual(["dynamodb:PutItem", "logs:CreateLogStream", "logs:PutLogEvents"]);
    const { violations } = new AwsSolutionsChecks().validateScope(stack);
    expect(JSON.stringify(violations)).not.toContain("Shop/Relay");
  });

  test("a handler may be in another stack, and so may a function with a grant", () => {
    const { app, stack, relay, functionIn } = shop();
    const [before, after] = ["Before", "After"].map((id) => new Stack(app, id));
    relay.onMessage("support@example.com", functionIn(before, "Support"));
    relay.grantAdmin(functionIn(after, "SignIn"));
    Template.fromStack(stack);
    expect([before, stack, after].map(({ dependencies }) => dependencies.map(String))).toEqual([
      [],
      ["Before"],
      ["Shop"],
    ]);
  });

  test("one in another stack that has a grant too is given by its name", () => {
    const { app, stack, relay, functionIn } = shop();
    relay.grantAdmin(functionIn(new Stack(app, "After"), "Support", { functionName: "support" }));
    relay.onMessage("support@example.com", LambdaFunction.fromFunctionName(stack, "Named", "support"));
    expect(JSON.stringify(statementsOf(Template.fromStack(stack), "RelayHttp"))).toContain(
      ":function:support",
    );
    expect(stack.dependencies).toEqual([]);
  });

  test("as many handlers as are accepted fit Lambda's environment, whatever their names", () => {
    const { stack, desk, relay } = shop();
    let count = 0;
    expect(() => {
      for (; count < 100; count++) relay.onMessage(`support${count}@example.com`, desk);
    }).toThrow("Lambda's 4 KB environment");
    expect(count).toBe(17);
    const { HANDLERS } = propertiesOf(Template.fromStack(stack), "AWS::Lambda::Function").find(
      (it) => it.Environment?.Variables.HANDLERS,
    ).Environment.Variables;
    const longest = HANDLERS["Fn::Join"][1].map((part) => (part.Ref ? "n".repeat(64) : part)).join("");
    expect(JSON.parse(longest).messageHandlers).toHaveLength(count);
    expect(longest.length).toBeLessThanOrEqual(2048);
  });

  test("handlers share that room with default servers", () => {
    const { desk, relay } = shop((handler) => ({
      defaultServers: Array.from({ length: 11 }, (_, index) => ({ handler, version: `lanes/${index}` })),
    }));
    expect(() => relay.onMessage("support@example.com", desk)).toThrow("handlers and default servers");
  });

  test("bad arguments are refused with their cause", () => {
    const { stack, desk, relay } = shop();
    const imported = LambdaFunction.fromFunctionName(stack, "Imported", "desk");
    relay.onMessage("sales@example.com", desk);
    relay.onMessage({ topics: "sales.*" }, desk);
    for (const [method, args, message] of [
      ["onMessage", ["support", desk], "Give a whole address, such as support@example.com"],
      ["onMessage", ["support@example.org", desk], "This deployment serves example.com"],
      ["onMessage", ["support/*@example.com", desk], "It takes no pattern"],
      ["onMessage", ["apex=report@example.com", desk], "the relay's services"],
      ["onMessage", ["support/@example.com", desk], "its subaddress is empty"],
      ["onMessage", ["sales@EXAMPLE.com", desk], "sales@example.com has a function already"],
      ["onMessage", [desk, "support@example.com"], "takes an address first"],
      ["onMessage", ["support@example.com"], "onMessage has no handler"],
      ["onMessage", [{ topics: "orders/#" }, desk], 'cannot take the topics "orders/#"'],
      ["onMessage", [{ topics: ["a", "b"] }, desk], "Give a name of"],
      ["onMessage", [{ topic: "orders.*" }, desk], 'or { topics: "orders.*" }'],
      ["onMessage", [{ topics: "sales.*" }, desk], "have a function already"],
      ["onMessage", [{ topics: "orders.*" }], "onMessage has no handler"],
      ["onAway", ["desk"], "onAway has no handler"],
      ["onAway", [desk, { grace: 5000 }], "grace is not a Duration"],
      ["onAway", [desk, { grace: Duration.days(2) }], "grace is 172800000 ms"],
      ["grantAdmin", [imported], "not an import, an alias or a role"],
      ["grantAdmin", [desk, { rate: 0 }], "rate is 0"],
      ["grantEndpoint", [desk], "takes an address second"],
    ] as const) {
      expect(() => relay[method](...args)).toThrow(message);
    }
    relay.onAway(desk);
    expect(() => relay.onAway(desk)).toThrow("There can be only one");
  });
});
