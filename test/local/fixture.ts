import { on, once } from "node:events";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import WebSocket from "ws";
import { startLocalStack } from "../../infra/local/index.ts";
import { startTestStack } from "../support/stack.ts";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const DAY = 24 * 60 * MINUTE;

export function resourcesOf(template, type, id = "") {
  return Object.entries(template.Resources).filter(([name, { Type }]) => Type === type && name.includes(id));
}

export type Probed = Awaited<ReturnType<typeof startProbed>>;

/** The real template, with the probe in place of the relay's functions and its results sent to clients. */
export async function startProbed(options = {}) {
  const logs = [];
  const stack = await startLocalStack({
    ...options,
    onLog: (line) => logs.push(line.text),
    editTemplate(template) {
      for (const [id, resource] of resourcesOf(template, "AWS::Lambda::Function")) {
        if (id.includes("Authorizer")) continue;
        resource.Metadata["aws:asset:path"] = fileURLToPath(new URL("probe", import.meta.url));
      }
      for (const [id] of resourcesOf(template, "AWS::ApiGatewayV2::Route")) {
        const Properties = { RouteId: { Ref: id } };
        template.Resources[`${id}Response`] = { Type: "AWS::ApiGatewayV2::RouteResponse", Properties };
      }
      options.editTemplate?.(template);
    },
  });
  const [deployment] = stack.deployments;
  const client = await connect(deployment);
  const env = JSON.parse(await client.ask("env"));
  client.socket.close();
  await client.closed;
  return { ...stack, deployment, env, logs };
}

export async function startForTest(options) {
  const stack = await startTestStack(options);
  onTestFinished(stack.stop);
  return stack;
}

/** An SDK client's configuration: the operator's, or a function's if its environment is given. */
export function configOf({ aws }, env) {
  const { endpoint, region, accessKeyId, secretAccessKey } = aws;
  const credentials = {
    accessKeyId: env?.AWS_ACCESS_KEY_ID ?? accessKeyId,
    secretAccessKey: env?.AWS_SECRET_ACCESS_KEY ?? secretAccessKey,
  };
  return { endpoint, region, credentials, maxAttempts: 1 };
}

export function connect(deployment, user = "fred") {
  return open(`${deployment.apexUrl}?token=${deployment.tokens[`${user}@${deployment.domain}`]}`);
}

export async function open(url) {
  const socket = new WebSocket(url);
  const messages = on(socket, "message");
  const closed = new Promise((resolve) => socket.on("close", resolve));
  await once(socket, "open");
  const next = async () => String((await messages.next()).value[0]);
  const ask = (text) => {
    socket.send(text);
    return next();
  };
  return { socket, closed, next, ask };
}

export async function attached(deployment, user) {
  const client = await connect(deployment, user);
  await client.ask(`MSG 1 <attach endpoint='${user}@${deployment.domain}' transID='1'/>`);
  return client;
}

export const heldData = (from, to) =>
  `MSG 2 <data content='#n'><originator identity='${from}'/><recipient identity='${to}'/>` +
  "<option internal='hold4Endpoint'/><data-content Name='n'>strike</data-content></data>";
