/** Checks an element against its DTD. Every refusal is a 501; a reader without a fallback requires its attribute. */

import { AddressError, parseAddress, parseDomain } from "../../core/values/address.ts";
import { quote } from "../../core/values/text.ts";
import { ApexError } from "./error.ts";
import type { XmlElement } from "./xml.ts";

export type Range = readonly [min: number, max: number];

/** The DTDs' UNIQID. */
export const POSITIVE: Range = [1, 2 ** 31 - 1];
/** The DTDs' UNIZID, SECONDS and MILLISECS. */
export const NON_NEGATIVE: Range = [0, 2 ** 31 - 1];

const NAMESPACE_DECLARATION = /^xmlns(?::|$)/;

/** Refuses any attribute but `known` and namespace declarations. */
export function allowAttributes(element: XmlElement, known: readonly string[]): void {
  for (const [name, value] of Object.entries(element.attributes)) {
    if (!known.includes(name) && !NAMESPACE_DECLARATION.test(name)) {
      throw new ApexError(501, `unknown attribute ${quote(name)}=${quote(value)} on <${element.name}>`);
    }
  }
}

/** Refuses any child element but `known`, and any text but white space. */
export function allowChildren(element: XmlElement, known: readonly string[]): void {
  refuseOtherChildren(element, known);
  if (/[^ \t\r\n]/.test(element.text)) throw new ApexError(501, `<${element.name}> may not contain text`);
}

/** The text of an element that may hold nothing else. */
export function readText(element: XmlElement): string {
  refuseOtherChildren(element, []);
  return element.text;
}

function refuseOtherChildren(element: XmlElement, known: readonly string[]): void {
  const stranger = element.children.find(({ name }) => !known.includes(name));
  if (stranger) throw new ApexError(501, `unknown element ${quote(stranger.name)} in <${element.name}>`);
}

export function childrenNamed(element: XmlElement, name: string): XmlElement[] {
  return element.children.filter((child) => child.name === name);
}

export function optionalChild(element: XmlElement, name: string): XmlElement | undefined {
  const [child, second] = childrenNamed(element, name);
  if (second) throw new ApexError(501, `<${element.name}> has more than one <${name}>`);
  return child;
}

export function requiredChild(element: XmlElement, name: string): XmlElement {
  const child = optionalChild(element, name);
  if (!child) throw new ApexError(501, `<${element.name}> needs a child <${name}>`);
  return child;
}

/** The element's namespace declarations, as a field to spread into its value. */
export function readNamespaces(element: XmlElement): { namespaces?: Record<string, string> } {
  const declared = Object.entries(element.attributes).filter(([name]) => NAMESPACE_DECLARATION.test(name));
  return declared.length > 0 ? { namespaces: Object.fromEntries(declared) } : {};
}

export function readRequired(element: XmlElement, name: string): string {
  const value = element.attributes[name];
  if (value === undefined) throw new ApexError(501, `<${element.name}> needs the attribute ${name}`);
  return value;
}

export function readMatching(element: XmlElement, name: string, pattern: RegExp, expected: string): string {
  const value = readRequired(element, name);
  if (!pattern.test(value)) throw invalid(element, name, expected);
  return value;
}

export function readInteger(element: XmlElement, name: string, [min, max]: Range, fallback?: number): number {
  const text = element.attributes[name] ?? fallback?.toString() ?? readRequired(element, name);
  const value = Number(text);
  if (/^\d+$/.test(text) && value >= min && value <= max) return value;
  throw invalid(element, name, `an integer from ${min} to ${max}`);
}

export function readEnum<const T extends string>(
  element: XmlElement,
  name: string,
  choices: readonly T[],
  fallback?: T,
): T {
  const text = element.attributes[name] ?? fallback ?? readRequired(element, name);
  const value = choices.find((choice) => choice === text);
  if (value === undefined) throw invalid(element, name, `one of ${choices.join(", ")}`);
  return value;
}

/** False when absent, as everywhere in the DTDs. */
export function readBoolean(element: XmlElement, name: string): boolean {
  return readEnum(element, name, ["true", "false"], "false") === "true";
}

export function readCode(element: XmlElement, fallback?: number): number {
  if (element.attributes.code === undefined && fallback !== undefined) return fallback;
  return Number(readMatching(element, "code", /^[1-9]\d\d$/, "a three-digit reply code"));
}

/** An endpoint's identity in canonical form. */
export function readEndpoint(element: XmlElement, name: string): string {
  return readName(element, name, parseAddress).identity;
}

export function readDomain(element: XmlElement, name: string): string {
  return readName(element, name, parseDomain);
}

function readName<T>(element: XmlElement, name: string, parse: (text: string) => T): T {
  try {
    return parse(readRequired(element, name));
  } catch (cause) {
    if (!(cause instanceof AddressError)) throw cause;
    throw new ApexError(501, `${name} of <${element.name}>: ${cause.message}`, { cause });
  }
}

function invalid(element: XmlElement, name: string, expected: string): ApexError {
  const value = quote(readRequired(element, name));
  return new ApexError(501, `${name} of <${element.name}> must be ${expected}, not ${value}`);
}
