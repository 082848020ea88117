/** APEX operations as values (RFC 3340 section 9, RFC 3342 section 6). */

import type { RefusalDetails } from "./error.ts";

export type Kind = "MSG" | "RPY" | "ERR";

/** One part of a WebSocket message. */
export interface Part {
  readonly kind: Kind;
  /** Absent for the bare form. */
  readonly id?: string;
  readonly payload: string;
  /** Present when the payload is one of several segments; `index` counts from 1. */
  readonly segment?: { readonly index: number; readonly count: number };
}

/** Milliseconds, where 0 means not asked for. */
export interface Timing {
  readonly noLaterThan: number;
  readonly reportAfter: number;
  readonly returnTrip: number;
  readonly reportErrors: boolean;
}

export interface Hopping {
  readonly noMoreThan: number;
  readonly reportErrors: boolean;
}

export interface Option {
  /** The registered name, or for an external option its absolute URI. */
  readonly name: string;
  readonly external: boolean;
  readonly targetHop: "this" | "final" | "all";
  readonly mustUnderstand: boolean;
  readonly transID?: number;
  readonly localize?: string;
  /** Namespace declarations on the element, by attribute name. */
  readonly namespaces?: Readonly<Record<string, string>>;
  /** The XML between the tags, exactly as it came. */
  readonly content: string;
}

/** An originator or a recipient. */
export interface Party {
  /** In canonical form: the domain in lower case. */
  readonly identity: string;
  readonly options: readonly Option[];
  readonly namespaces?: Readonly<Record<string, string>>;
}

export interface Data {
  readonly type: "data";
  /** A URI reference. */
  readonly content: string;
  readonly originator: Party;
  readonly recipients: readonly Party[];
  readonly options: readonly Option[];
  /** Declarations on `data` itself, which the inline content may rely on. */
  readonly namespaces?: Readonly<Record<string, string>>;
  /** The whole `data-content` element, exactly as it came. */
  readonly inline?: string;
  /** For a MIME payload: all that stands before and after the control document, exactly as it came. */
  readonly mime?: { readonly before: string; readonly after: string };
}

export interface Attach {
  readonly type: "attach";
  readonly endpoint: string;
  readonly transID: number;
  readonly options: readonly Option[];
}

export interface Bind {
  readonly type: "bind";
  readonly relay: string;
  readonly transID: number;
  readonly options: readonly Option[];
}

export interface Terminate {
  readonly type: "terminate";
  readonly transID: number;
  readonly code: number;
  readonly text: string;
}

/** What a MSG carries. */
export type Operation = Attach | Bind | Terminate | Data;

/** A reply code with its diagnostic. `<ok/>` is 250. */
export interface Status extends RefusalDetails {
  readonly code: number;
  readonly text: string;
}

/** The code of a recipient's ERR that puts a delivery off, where any other refuses it for good. */
export const NOT_NOW = 350;

export interface StatusResponse {
  readonly transID: number;
  readonly destinations: readonly (Status & { readonly identity: string })[];
}

/** The transIDs of messages that are tracked over HTTP. A report under one of them costs the relay a look-up. */
export const FILED_TRANS_IDS = { from: 2_013_265_920, count: 134_217_728 } as const;

/** The option that says who published a topic's message, when, and at which position. */
export const PUBLISHED = "urn:apex-wos:published";

/** The option that asks for an answer under its transID. */
export const REQUEST = "urn:apex-wos:request";
