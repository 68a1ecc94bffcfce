import { STATUS_CODES } from 'node:http';
import { z } from 'zod';
import { packageVersion } from '../version.js';
import { PROBLEM_TYPE, problemSchema } from './problem.js';
import { type Route, route } from './route.js';

type JsonSchema = z.core.JSONSchema.BaseSchema;

/** Converts zod schemas, and gathers those with an id under `components`. */
class Schemas {
  readonly components: Record<string, JsonSchema> = {};

  convert(schema: z.ZodType): JsonSchema {
    // Wrapped, so that a schema with an id becomes a reference also where it stands at the top.
    const text = JSON.stringify(z.toJSONSchema(z.object({ schema }), { io: 'input' }));
    const { properties, $defs } = JSON.parse(
      text.replaceAll('#/$defs/', '#/components/schemas/'),
    ) as JsonSchema;
    Object.assign(this.components, $defs);
    return properties?.schema as JsonSchema;
  }

  parameters(schema: z.ZodType | undefined, place: 'path' | 'query'): object[] {
    // A parameter is described by the value that its text stands for.
    const properties = schema === undefined ? {} : z.toJSONSchema(schema, { io: 'output' }).properties;
    return Object.entries(properties as Record<string, JsonSchema>).map(
      ([name, { description, ...value }]) => ({
        name,
        in: place,
        required: place === 'path',
        description,
        schema: value,
      }),
    );
  }

  content(type: string, schema: z.ZodType): object {
    return { [type]: { schema: this.convert(schema) } };
  }
}

function describeOperation(definition: Route, schemas: Schemas): object {
  const { body, response, statuses = [200], contentType = 'application/json' } = definition;
  const successes = statuses.map((status) => [
    status,
    {
      description: STATUS_CODES[status],
      content: status === 204 ? undefined : schemas.content(contentType, response),
    },
  ]);
  return {
    operationId: definition.name,
    summary: definition.summary,
    security: definition.open ? [] : undefined,
    parameters: [
      ...schemas.parameters(definition.params, 'path'),
      ...schemas.parameters(definition.query, 'query'),
    ],
    requestBody: body && {
      required: !body.safeParse({}).success,
      content: schemas.content('application/json', body),
    },
    responses: {
      ...Object.fromEntries(successes),
      default: { description: 'A problem', content: schemas.content(PROBLEM_TYPE, problemSchema) },
    },
  };
}

function describeApi(routes: Route[]): Record<string, unknown> {
  const schemas = new Schemas();
  const paths: Record<string, object> = {};
  for (const definition of routes) {
    const path = definition.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = {
      ...paths[path],
      [definition.method.toLowerCase()]: describeOperation(definition, schemas),
    };
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'afad',
      version: packageVersion(),
      summary: 'The admin API of an emulated all-flash array',
    },
    // A token is needed only where the daemon was given one.
    security: [{ token: [] }, {}],
    paths,
    components: {
      schemas: schemas.components,
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  };
}

export function openApiRoute(others: Route[]): Route {
  let document: Record<string, unknown> | undefined;
  const self: Route = route({
    method: 'GET',
    path: '/openapi.json',
    name: 'getOpenApi',
    summary: 'This API as an OpenAPI 3.1 document',
    response: z.looseObject({}),
    handle() {
      document ??= describeApi([...others, self]);
      return document;
    },
  });
  return self;
}
