/** Values to payloads: compact, and without the attributes that have their DTD default. */

import { defaultReason, errorOf } from "./error.ts";
import type { Data, Operation, Option, Party, Status } from "./types.ts";
import { element, escapeDiagnostic } from "./xml.ts";

export const OK = "<ok/>";

export function formatError({ code, text }: Status): string {
  return element("error", { code }, escapeDiagnostic(text));
}

/** An `error` that says its reason. It is only for a client that has asked, since others may hold it to the DTD. */
export function formatErrorWithReason(status: Status): string {
  const { code, reason, temporary, retryAfter } = errorOf(status);
  return element("error", { code, reason, temporary, retryAfter }, escapeDiagnostic(status.text));
}

/** A service's `reply` that refuses (RFC 3340 section 6.1.2). It says its reason if that is not its code's default. */
export function formatRefusingReply(transID: number | undefined, status: Status): string {
  const { code, reason, temporary, retryAfter } = errorOf(status);
  const details = reason !== defaultReason(code) && { reason, temporary };
  return element("reply", { code, transID, ...details, retryAfter }, escapeDiagnostic(status.text));
}

export function formatOperation(operation: Operation): string {
  switch (operation.type) {
    case "attach": {
      const { endpoint, transID, options } = operation;
      return element("attach", { endpoint, transID }, formatOptions(options));
    }
    case "bind": {
      const { relay, transID, options } = operation;
      return element("bind", { relay, transID }, formatOptions(options));
    }
    case "terminate": {
      const { transID, code, text } = operation;
      return element("terminate", { transID, code: unless(250, code) }, escapeDiagnostic(text));
    }
    case "data":
      return formatData(operation);
  }
}

/** The only line ends written are those in raw content, so no line can newly become a MIME boundary. */
function formatData({ content, originator, recipients, options, namespaces, inline, mime }: Data): string {
  const children = [
    formatParty("originator", originator),
    ...recipients.map((recipient) => formatParty("recipient", recipient)),
    formatOptions(options),
    inline ?? "",
  ];
  const control = element("data", { content, ...namespaces }, children.join(""));
  return mime ? mime.before + control + mime.after : control;
}

function formatParty(role: string, { identity, options, namespaces }: Party): string {
  return element(role, { identity, ...namespaces }, formatOptions(options));
}

function formatOptions(options: readonly Option[]): string {
  return options.map(formatOption).join("");
}

function formatOption(option: Option): string {
  const attributes = {
    [option.external ? "external" : "internal"]: option.name,
    targetHop: unless("final", option.targetHop),
    mustUnderstand: unless(false, option.mustUnderstand),
    transID: option.transID,
    localize: unless("i-default", option.localize),
    ...option.namespaces,
  };
  return element("option", attributes, option.content);
}

function unless<T>(byDefault: T, value: T): T | undefined {
  return value === byDefault ? undefined : value;
}
