/** Describes the HTTP API from its operations. `npm run openapi` writes docs/openapi.json, and a test holds the two equal. */

import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { toJsonSchema } from "@valibot/to-json-schema";
import * as v from "valibot";
import { JsonText } from "../shared/apex/api/fields.ts";
import { type Parameter, ROUTES, type Route } from "../shared/apex/http/routes.ts";

const RETRY_AFTER = {
  "Retry-After": { description: "Seconds to wait.", required: true, schema: { type: "integer", minimum: 1 } },
};

interface Problem {
  readonly status: number;
  readonly description: string;
  readonly headers?: object;
  /** Without it, any route may answer so. */
  appliesTo?(route: Route): boolean;
}

const PROBLEMS: Readonly<Record<string, Problem>> = {
  Malformed: { status: 400, description: "The request is malformed." },
  Unauthorized: {
    status: 401,
    description: "There is no valid token.",
    headers: { "WWW-Authenticate": { required: true, schema: { type: "string", const: "Bearer" } } },
  },
  Forbidden: {
    status: 403,
    description: "The token may not do this.",
    appliesTo: ({ operation }) => operation.openTo !== "anyone",
  },
  NotFound: {
    status: 404,
    description: "There is no such thing.",
    appliesTo: ({ path }) => path.includes("{"),
  },
  Conflict: {
    status: 409,
    description: "The Idempotency-Key has been used for a different request, or the topic's name is taken.",
    appliesTo: ({ operation }) => operation.repeats === "once",
  },
  TooLarge: {
    status: 413,
    description: "The body or the datagram is too large, or a limit would be passed.",
    appliesTo: ({ method }) => method === "POST" || method === "PUT",
  },
  TooMany: {
    status: 429,
    description:
      "The identity is past its rate (code 421), or a mailbox is full or a quota used up (code 450).",
    headers: RETRY_AFTER,
  },
  Unfinished: {
    status: 503,
    description: "It may have taken effect in part. Make the same request again.",
    headers: RETRY_AFTER,
  },
};

const PROBLEM_FIELDS = {
  type: v.literal("about:blank"),
  title: v.string(),
  status: v.number(),
  detail: v.pipe(v.string(), v.description("The cause, for people.")),
  code: v.pipe(v.number(), v.description("The APEX reply code.")),
  reason: v.pipe(v.string(), v.description("The cause, for programs, such as `rate-limited`.")),
  temporary: v.pipe(v.boolean(), v.description("Whether the same request may succeed later.")),
  retryAfter: v.optional(
    v.pipe(v.number(), v.description("Milliseconds to wait, where the relay knows them.")),
  ),
};

const IDEMPOTENCY_KEY = {
  name: "Idempotency-Key",
  in: "header",
  description: "One caller's requests with one key take effect once, for at least seven days.",
  schema: { type: "string", minLength: 1, maxLength: 255 },
};

/** A field is described as it is once read, since the looser forms that it also takes are only a courtesy. */
function schemaOf(schema: v.ObjectEntries[string]): ReturnType<typeof toJsonSchema> {
  const { $schema: _dialect, ...described } = toJsonSchema(schema, {
    typeMode: "output",
    errorMode: "ignore",
    overrideSchema: ({ valibotSchema }) =>
      valibotSchema === JsonText ? { description: "Any JSON value." } : undefined,
  });
  return described;
}

function objectOf(entries: v.ObjectEntries): object {
  return schemaOf(v.strictObject(entries));
}

function content(name: string, mediaType = "application/json"): object {
  return { content: { [mediaType]: { schema: { $ref: `#/components/schemas/${name}` } } } };
}

function describeParameter({ name, in: place, schema }: Parameter): object {
  const { description = "", ...form } = schemaOf(schema);
  if (place === "query") return { name, in: place, description, schema: form };
  const detour = `For one that a URL's path cannot carry, write \`-\` here and add \`?${name}=\` with the value.`;
  return {
    name,
    in: place,
    required: true,
    description: `${description} ${detour}`,
    schema: { type: "string" },
  };
}

function describeRoute(route: Route, schemas: Record<string, object>): object {
  const { operation, summary, description, success } = route;
  const named = (suffix: string, entries: v.ObjectEntries): object => {
    const name = operation.name.replace(/^./, (first) => first.toUpperCase()) + suffix;
    schemas[name] = objectOf(entries);
    return content(name);
  };
  const body = route.parameters.filter((each) => each.in === "body");
  const problems = Object.entries(PROBLEMS).filter(([, { appliesTo }]) => appliesTo?.(route) ?? true);
  return {
    operationId: operation.name,
    summary,
    description,
    parameters: [
      ...route.parameters.filter((each) => each.in !== "body").map(describeParameter),
      ...(operation.repeats === "once" ? [IDEMPOTENCY_KEY] : []),
    ],
    ...(body.length > 0 && {
      requestBody: {
        required: true,
        ...named("Request", Object.fromEntries(body.map(({ name, schema }) => [name, schema]))),
      },
    }),
    responses: {
      [success.status]: {
        description: success.description,
        ...(success.fields && named("Response", success.fields)),
      },
      ...Object.fromEntries(
        problems.map(([name, { status }]) => [status, { $ref: `#/components/responses/${name}` }]),
      ),
    },
  };
}

export function describeApi(): object {
  const schemas: Record<string, object> = {
    Problem: { description: "RFC 9457.", ...objectOf(PROBLEM_FIELDS) },
  };
  const paths: Record<string, object> = {};
  for (const route of ROUTES)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: describeRoute(route, schemas) };
  const responses = Object.entries(PROBLEMS).map(([name, { description, headers }]) => [
    name,
    { description, ...(headers && { headers }), ...content("Problem", "application/problem+json") },
  ]);
  const httpUrl = {
    default: "https://API_ID.execute-api.REGION.amazonaws.com",
    description: "The stack's output HttpUrl.",
  };
  return {
    openapi: "3.1.0",
    info: {
      title: "apex-wos HTTP API",
      version: "1",
      description:
        "Send messages, use topics, issue tokens and erase users without a socket. Times are in milliseconds.",
    },
    servers: [{ url: "{httpUrl}", variables: { httpUrl } }],
    security: [{ bearer: [] }],
    paths,
    components: {
      securitySchemes: {
        bearer: { type: "http", scheme: "bearer", description: "An issued token or a JWT." },
      },
      responses: Object.fromEntries(responses),
      schemas,
    },
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(
    new URL("../docs/openapi.json", import.meta.url),
    `${JSON.stringify(describeApi(), null, 2)}\n`,
  );
