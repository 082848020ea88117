/** Turns the `Table` port's conditions and changes into DynamoDB's expressions. */

import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import { convertToAttr } from "@aws-sdk/util-dynamodb";
import { FORMAT_VERSION } from "../core/limits.ts";
import type { Change, Clause, Condition } from "../core/table.ts";

interface Placeholders {
  ExpressionAttributeNames?: Record<string, string>;
  ExpressionAttributeValues?: Record<string, AttributeValue>;
}

const NEVER: Condition = [
  ["pk", "present"],
  ["pk", "absent"],
];

/** Writes the expressions of one request. Placeholders are short because an expression may be only 4 KB. */
export class Expressions {
  private readonly names = new Map<string, string>();
  private readonly values: [string, AttributeValue][] = [];

  condition(clauses: Condition = []): string | undefined {
    return clauses.map((clause) => this.clause(clause)).join(" AND ") || undefined;
  }

  update({ set = {}, setIfAbsent = {}, add = {}, include = {}, exclude = {} }: Change): string {
    // An item that is touched takes on this format. The stamp also gives an empty change something to do, so
    // that its condition is still checked.
    const written = Object.entries({ ...set, v: FORMAT_VERSION }).filter(([, value]) => value !== undefined);
    const removed = Object.keys(set).filter((attribute) => set[attribute] === undefined);
    const defaults = Object.entries(setIfAbsent).filter(([, value]) => value !== undefined);
    const sections = {
      SET: [
        ...written.map(([attribute, value]) => `${this.name(attribute)}=${this.value(value)}`),
        ...defaults.map(
          ([attribute, value]) =>
            `${this.name(attribute)}=if_not_exists(${this.name(attribute)},${this.value(value)})`,
        ),
      ],
      REMOVE: removed.map((attribute) => this.name(attribute)),
      ADD: this.operands([...Object.entries(add), ...setsIn(include)]),
      DELETE: this.operands(setsIn(exclude)),
    };
    return Object.entries(sections)
      .filter(([, actions]) => actions.length > 0)
      .map(([keyword, actions]) => `${keyword} ${actions.join(",")}`)
      .join(" ");
  }

  /** The placeholders used so far. An empty map is left out, since DynamoDB refuses one. */
  placeholders(): Placeholders {
    const names = [...this.names].map(([attribute, placeholder]) => [placeholder, attribute]);
    return {
      ExpressionAttributeNames: names.length > 0 ? Object.fromEntries(names) : undefined,
      ExpressionAttributeValues: this.values.length > 0 ? Object.fromEntries(this.values) : undefined,
    };
  }

  private clause(clause: Clause): string {
    if ("any" in clause) return this.any(clause.any);
    const name = this.name(clause[0]);
    switch (clause[1]) {
      case "absent":
        return `attribute_not_exists(${name})`;
      case "present":
        return `attribute_exists(${name})`;
      case "has":
        return `contains(${name},${this.value(clause[2])})`;
      case "size<=":
        return `size(${name})<=${this.value(clause[2])}`;
      default:
        return `${name}${clause[1]}${this.value(clause[2])}`;
    }
  }

  private any(clauses: readonly Clause[]): string {
    if (clauses.length === 0) return `(${this.condition(NEVER)})`;
    const either = clauses.map((clause) => this.clause(clause)).join(" OR ");
    // DynamoDB refuses doubled parentheses, which wrapping a lone clause could make.
    return clauses.length === 1 ? either : `(${either})`;
  }

  private operands(entries: [string, unknown][]): string[] {
    return entries.map(([attribute, value]) => `${this.name(attribute)} ${this.value(value)}`);
  }

  private name(attribute: string): string {
    const placeholder = this.names.get(attribute) ?? `#n${this.names.size}`;
    this.names.set(attribute, placeholder);
    return placeholder;
  }

  private value(value: unknown): string {
    const placeholder = `:v${this.values.length}`;
    this.values.push([
      placeholder,
      convertToAttr(value, { removeUndefinedValues: true, convertTopLevelContainer: true }),
    ]);
    return placeholder;
  }
}

function setsIn(lists: Readonly<Record<string, readonly string[]>>): [string, Set<string>][] {
  return Object.entries(lists)
    .filter(([, members]) => members.length > 0)
    .map(([attribute, members]) => [attribute, new Set(members)]);
}
