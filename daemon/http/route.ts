/** A route is data: its zod schemas validate the request, type the handler and make /openapi.json. */
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { z } from 'zod';
import type { StartedJob } from '../admin/jobs.js';
import { jobSchema } from './schemas/records.js';
import { nothing, validate, waitQuery } from './schemas/requests.js';

interface Input<Params, Query, Body> {
  params: Params;
  query: Query;
  body: Body;
}

interface Operation<Params, Query, Body> {
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  path: string;
  /** The operationId, from which generated clients name their methods. */
  name: string;
  summary: string;
  params?: z.ZodType<Params>;
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** Served without the token. */
  open?: boolean;
}

export interface Route<Params = unknown, Query = unknown, Body = unknown, Result = unknown>
  extends Operation<Params, Query, Body> {
  /** The first is the status unless the handler sets another. */
  statuses?: number[];
  /** JSON unless stated. */
  contentType?: string;
  response: z.ZodType<Result>;
  handle(input: Input<Params, Query, Body>, reply: FastifyReply): NoInfer<Result> | Promise<NoInfer<Result>>;
}

export function route<Params, Query, Body, Result>(definition: Route<Params, Query, Body, Result>): Route {
  return definition;
}

interface JobRoute<Params, Body, Result> extends Omit<Operation<Params, never, Body>, 'method' | 'query'> {
  result: z.ZodType<Result>;
  start(input: Input<Params, unknown, Body>): Promise<StartedJob<NoInfer<Result>>>;
}

/** Answers 202 with the job or, under `?wait=true`, 200 with the ended job. */
export function jobRoute<Params, Body, Result>({
  result,
  start,
  ...operation
}: JobRoute<Params, Body, Result>): Route {
  return route({
    ...operation,
    method: 'POST',
    query: waitQuery,
    statuses: [202, 200],
    response: jobSchema.extend({ result: result.nullable() }),
    async handle(input, reply) {
      const { job, ended } = await start(input);
      reply.header('location', `/v1/jobs/${job.id}`);
      if (input.query.wait) {
        await ended;
        reply.code(200);
      }
      return job;
    },
  });
}

export function register(app: FastifyInstance, definition: Route): void {
  app.route({
    method: definition.method,
    url: definition.path,
    config: { open: definition.open },
    async handler(request, reply) {
      const input = {
        params: validate(definition.params ?? nothing, { ...(request.params as object) }, 'path'),
        // A read that takes no query ignores one, as scrapers and caches add their own.
        query:
          definition.query === undefined && definition.method === 'GET'
            ? {}
            : validate(definition.query ?? nothing, { ...(request.query as object) }, 'query'),
        body: validate(definition.body ?? nothing, request.body ?? {}, 'body'),
      };
      reply.code(definition.statuses?.[0] ?? 200).header('cache-control', 'no-store');
      const result = await definition.handle(input, reply);
      if (definition.contentType !== undefined) reply.type(definition.contentType);
      return reply.send(result);
    },
  });
}
