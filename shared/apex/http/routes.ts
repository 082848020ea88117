/** Which operation a request is for, and its input, from the path, the query and the body. No I/O. */

import type * as v from "valibot";
import { quote } from "../../core/values/text.ts";
import { type Fields, fields, JsonText, readFields, withValue } from "../api/fields.ts";
import type { AnyOperation, HttpForm } from "../api/operation.ts";
import { ApexError } from "../codec/error.ts";
import { SERVICES } from "../services/index.ts";
import { readBody } from "./body.ts";
import { HttpError, type HttpRequest } from "./exchange.ts";

/** One field of an operation, as its route takes it. */
export interface Parameter {
  readonly field: string;
  readonly name: string;
  readonly in: "path" | "query" | "body";
  readonly schema: v.ObjectEntries[string];
}

export interface Route extends HttpForm<unknown> {
  readonly operation: AnyOperation;
  readonly parameters: readonly Parameter[];
  readonly pattern: RegExp;
}

/** A subaddress has a slash, and so may a JWT's subject. */
const MAY_HAVE_SLASHES = ["address", "id"];
/** No `?` gets through the gateway in a path. This stands for a parameter that is in the query instead. */
const IN_QUERY = "-";

function fieldsOf({ input }: AnyOperation): Fields<unknown> {
  return typeof input === "object" ? input : fields({});
}

function routeOf(operation: AnyOperation, form: HttpForm<unknown>): Route {
  const { method, path, names = {} } = form;
  const parameters = Object.entries(fieldsOf(operation).entries).flatMap(([field, schema]): Parameter[] => {
    const name = names[field] ?? field;
    const elsewhere = method === "POST" ? "body" : "query";
    return name ? [{ field, name, schema, in: path.includes(`{${name}}`) ? "path" : elsewhere }] : [];
  });
  const source = path.replace(
    /\{(\w+)\}/g,
    (_, name) => `(?<${name}>${MAY_HAVE_SLASHES.includes(name) ? "." : "[^/]"}+)`,
  );
  return { ...form, operation, parameters, pattern: new RegExp(`^${source}$`, "s") };
}

export const ROUTES: readonly Route[] = SERVICES.flatMap(({ operations }) =>
  operations.flatMap((operation) => (operation.http ? routeOf(operation, operation.http) : [])),
);

function plainPath({ path }: HttpRequest): string {
  return path.replace(/^\/+/, "/").replace(/(.)\/$/, "$1");
}

export function routeFor(request: HttpRequest): Route {
  const matches = ROUTES.filter(({ pattern }) => pattern.test(plainPath(request)));
  const found = matches.find(({ method }) => method === request.method);
  if (found) return found;
  const allow = matches.map(({ method }) => method).join(", ");
  if (allow)
    throw new HttpError(405, 501, `this path takes ${allow}, not ${quote(request.method)}`, { allow });
  const paths = new Set(ROUTES.map(({ path }) => path));
  throw new ApexError(550, `there is no such path, only ${[...paths].join(", ")}`);
}

export function inputFor({ operation, parameters, pattern }: Route, request: HttpRequest): unknown {
  const namesOf = (which: (each: Parameter) => boolean): string[] =>
    parameters.filter(which).map(({ name }) => name);
  const inBody = namesOf((each) => each.in === "body");
  const inPath = { ...pattern.exec(plainPath(request))?.groups };
  const given: Record<string, unknown> = { ...inPath };
  for (const [name, value] of request.query) {
    const isTaken = inPath[name] === IN_QUERY || namesOf((each) => each.in === "query").includes(name);
    // Someone who writes `?hold=true` would lose a message if it were ignored.
    const hint = inBody.length > 0 ? "; fields go in the JSON body" : "";
    if (!isTaken) throw new ApexError(501, `this path takes no ${quote(name)} in its query${hint}`);
    if (name in inPath) given[name] = value;
    // A template often leaves a name that it has no value for.
    else if (value.trim() !== "") given[name] ??= value;
  }
  if (inBody.length > 0)
    Object.assign(
      given,
      readBody(
        request,
        inBody,
        namesOf(({ schema }) => schema === JsonText),
      ),
    );

  // A form's empty field for the address to act as means the caller's own.
  if (operation.actsAs && given[String(operation.actsAs.field)] === "")
    delete given[String(operation.actsAs.field)];

  const byField = parameters.flatMap(({ field, name }) => (name in given ? [[field, given[name]]] : []));
  return readFields(fieldsOf(operation), Object.fromEntries(byField), (path, fault) => {
    const [field, ...inner] = path.split(".");
    const { name = "", in: place } = parameters.find((each) => each.field === field) ?? {};
    return `${[name, ...inner].join(".")} ${place === "body" ? fault : withValue(fault, String(given[name]))}`;
  });
}
