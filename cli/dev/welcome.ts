/** The text with which the local stack greets its user. */

import type { DeploymentInfo } from "../../infra/local/types.ts";

/** What `npm start` prints for a person: where everything is, and a first exchange to paste. */
export function welcome(
  deployments: readonly [DeploymentInfo, ...DeploymentInfo[]],
  playgroundUrl: string,
  dataDirectory?: string,
): string {
  const ending = `Ctrl-C stops the stack, and ${dataDirectory ? `its data stays in ${dataDirectory}` : "all its data is lost"}.`;
  const playground = `Try it in your browser, at ${playgroundUrl}\n\nOr speak the protocol by hand:`;
  return [...deployments.map(summary), playground, firstExchange(deployments[0]), ending].join("\n\n");
}

function summary({ domain, apexUrl, wosUrl, httpUrl, tokens, adminToken }: DeploymentInfo): string {
  const width = Math.max(...Object.keys(tokens).map((name) => name.length));
  const rows = Object.entries(tokens).map(([name, token]) => `  ${name.padEnd(width)}  ${token}`);
  return [
    `${domain} is ready at ${apexUrl} (APEX) and ${wosUrl} (WOS), with these tokens:`,
    "",
    ...rows,
    "",
    `Its HTTP API is at ${httpUrl}, and takes this admin token too:`,
    "",
    `  curl ${httpUrl}/v1/messages -H "Authorization: Bearer ${adminToken}" \\`,
    `    -d '{"from": "shop@${domain}", "to": "wilma@${domain}", "text": "Your order has shipped", "hold": true}'`,
  ].join("\n");
}

function firstExchange({ domain, apexUrl, tokens }: DeploymentInfo): string {
  const [fred, barney] = [`fred@${domain}`, `barney@${domain}`];
  const data = [
    "<data content='#note'>",
    `<originator identity='${fred}'/>`,
    `<recipient identity='${barney}'/>`,
    "<option internal='hold4Endpoint'/>",
    "<option internal='statusRequest' targetHop='final' transID='2'/>",
    "<data-content Name='note'>Bowling at eight?</data-content>",
    "</data>",
  ].join("");
  return `1. In a second terminal, connect as fred and send to barney, who is away. Paste one line at a time.

  npx wscat -c "${apexUrl}?token=${tokens[fred]}"
  MSG 1 <attach endpoint='${fred}' transID='1'/>
  MSG 2 ${data}

2. In a third, attach as barney. The data arrives as "MSG", an id, and the XML.

  npx wscat -c "${apexUrl}?token=${tokens[barney]}"
  MSG 1 <attach endpoint='${barney}' transID='1'/>

3. Acknowledge it, with that id in place of ID. fred then gets a report with code 250.

  RPY ID <ok/>`;
}
